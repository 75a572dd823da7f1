import * as z from 'zod/mini';
import { identitySchema } from '../util/identity-schema.ts';
import { renameSchema } from './migration.ts';

const maybeText = z.optional(z.string());

/** Whose a key is. It is kept after the key is revoked, since a scan may find it in an old commit years later. */
const keyNote = z.object({
  keyId: z.string(),
  /** The SHA-256 of its public half, which is no secret. */
  publicHash: z.string(),
  projectCode: z.string(),
  /** The id of the row of the account or responder whose secret held it. */
  name: z.string(),
  owner: z.optional(identitySchema),
});

/** The small records that the ledger keeps beside its rows, by kind. */
export const NOTE_SCHEMAS = {
  /** By an account's secret or its second identifier: its row, and the one that this was about to take over. */
  account: z.object({ row: z.string(), was: maybeText }),
  /** By the key's hash. */
  key: keyNote,
  keyId: keyNote,
  /** By the hash of a key that only a scan has seen. It begins like `key`, which a pipeline's role may read. */
  'key#tried': z.object({
    keyId: z.string(),
    projectCode: z.string(),
    /** The id of the row that its lockdown changes. */
    name: maybeText,
    owner: z.optional(identitySchema),
    workedAt: z.optional(z.number()),
  }),
  /** Lets one person's command read secrets for a few minutes without firing a `secretRead` trigger. */
  pass: z.object({ arn: maybeText, accessKeyId: maybeText, issuedAt: z.number() }),
  renamed: renameSchema,
  /** By service and key: the number of the service's first rollout after the key became current. */
  restart: z.object({ serial: z.number() }),
};

export type Notes = { [Kind in keyof typeof NOTE_SCHEMAS]: z.infer<(typeof NOTE_SCHEMAS)[Kind]> };
export type KeyNote = Notes['key'];
export type TriedNote = Notes['key#tried'];
