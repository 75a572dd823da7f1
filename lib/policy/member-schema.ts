import * as z from 'zod/mini';

/** The record of a member of an open group, as docs/ledger.md describes it. Its secret's tags hold a copy. */
export const memberSchema = z.object({
  name: z.string(),
  stage: z.string(),
  group: z.string(),
  secret: z.string(),
  channelIdentifier: z.optional(z.string()),
  userCode: z.optional(z.string()),
  label: z.optional(z.string()),
  /** The seller's own project, where its application logs in. */
  projectCode: z.optional(z.string()),
  since: z.number(),
  /** The key that it joined with, which is to be replaced. */
  firstKeyId: z.optional(z.string()),
  /** Only its secret's tags say that it is a member, and whoever may tag a secret could have written those. */
  isUnconfirmed: z.optional(z.boolean()),
  /** It has left, with its keys revoked or left, and only its secret remains to be tidied. */
  removal: z.optional(z.enum(['revoked', 'left'])),
});

export type Member = z.infer<typeof memberSchema>;
