// Apart from identity.ts, so that an offline scan does not load zod.
import * as z from 'zod/mini';

export const identitySchema = z.object({
  channelIdentifier: z.optional(z.string()),
  userCode: z.optional(z.string()),
});
