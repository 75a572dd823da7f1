import * as z from 'zod/mini';
import type { CheckCode } from '../util/error-codes.ts';

export type ConditionType =
  // Of an account or a responder.
  | 'access-ending'
  | 'alarm-red'
  | 'breaker-open'
  | 'damaged-row'
  | 'dead-key'
  | 'end-held'
  | 'identifier-changed'
  | 'intruder-sign'
  | 'key-by-hand'
  | 'key-kept'
  | 'leaked-key'
  | 'leaving'
  | 'locked'
  | 'member-outside-group'
  | 'needs-person'
  | 'old-addresses'
  | 'possible-orphans'
  | 'repeat-ignored'
  | 'secret-exposed'
  | 'shared-key'
  | 'step-failing'
  | 'suspect-key'
  | 'two-keys'
  | 'two-names'
  | 'unconfirmed-member'
  | 'uncontained'
  | 'unplaced-key'
  | 'unreadable-secret'
  | 'unrestricted-key'
  | 'unsent-messages'
  | 'wrong-account'
  | 'wrong-label'
  // Of a responder.
  | 'login-failing'
  | 'no-first-key'
  | 'responder-down'
  | 'role-lost'
  | 'role-tested'
  // Of a channel, a service or a reader.
  | 'channel-down'
  | 'ecs-failing'
  | 'restart-failing'
  | 'strangers-read';

/** A later release may have more types and codes than this one. */
export const isText = (value: unknown): boolean => typeof value === 'string';

export const conditionIdSchema = z.object({
  type: z.custom<ConditionType>(isText),
  /** Tells apart the conditions of one type, such as the steps that are failing. */
  subject: z.optional(z.string()),
});
export type ConditionId = z.infer<typeof conditionIdSchema>;

const wordsSchema = z.object({
  code: z.optional(z.custom<CheckCode>(isText)),
  message: z.string(),
  cure: z.string(),
});
/** What people read of a condition. Programs go by its `code`. */
export type Words = z.infer<typeof wordsSchema>;

export const conditionSchema = z.extend(conditionIdSchema, {
  since: z.number(),
  /** When people were last told, and how urgently. */
  toldAt: z.optional(z.number()),
  toldAs: z.optional(z.enum(['info', 'high', 'critical'])),
  /** The work that it is about is not tried again before this. */
  retryAt: z.optional(z.number()),
  /** What the last sweep found, for a command that reads no secret, and to see when the wording changes. */
  words: z.optional(wordsSchema),
});
/** Something that is wrong, as a row stores it. */
export type Condition = z.infer<typeof conditionSchema>;
