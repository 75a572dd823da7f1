// The rows of the ledger, as they are checked on loading. docs/ledger.md describes them.
// A later release may add optional fields, so the schemas only check a row: they never strip or change it.
import * as z from 'zod/mini';
import { identitySchema } from '../util/identity-schema.ts';
import { isMap } from '../util/lists.ts';
import { conditionIdSchema, conditionSchema, isText } from './condition-schema.ts';
import { incidentSchema } from './incident.ts';
import type { Action, Result } from './report.ts';

const time = z.number();
const texts = z.array(z.string());
const maybeTime = z.optional(time);
const maybeCount = z.optional(z.number());
const maybeText = z.optional(z.string());
const maybeTexts = z.optional(texts);
const flag = z.optional(z.boolean());

/** What every kind of row has. */
export const baseRowFields = {
  /** What the row is filed under. It is the item's key, and no field of it. */
  id: z.string(),
  /** What the workflows call it: an account's name in the policy, or else the id. A stored one may be out of date. */
  name: z.string(),
  /** Raised by every write, for compare-and-swap. */
  revision: z.number(),
  /** Who may work on the row, and until when. */
  lease: z.optional(z.object({ holder: z.string(), until: time })),
  conditions: z.array(conditionSchema),
  /** Not stored: what is wrong with the stored row. The fields at fault are left out, and it cannot be written. */
  damage: maybeText,
};
export type BaseRow = Readonly<z.infer<z.ZodMiniObject<typeof baseRowFields>>>;
export type RowSchema<R extends BaseRow> = z.ZodMiniType<R>;

const resultSchema = z.custom<Result>(
  (value) => isMap(value) && isText(value.account) && isText(value.outcome),
);

export const entrySchema = z.object({
  id: z.string(),
  at: time,
  action: z.custom<Action>(isText),
  incident: incidentSchema,
  result: resultSchema,
  /** The stored condition that it tells of. Its page ends with that. */
  condition: z.optional(conditionIdSchema),
});
/** One line of the audit trail, and one item of a notification. */
export type Entry = z.infer<typeof entrySchema>;

const keyFields = {
  id: z.string(),
  /** The account that its file, or whoami, says it belongs to. */
  owner: z.optional(identitySchema),
  expiresAt: maybeTime,
  addresses: maybeTexts,
};

const knownKeySchema = z.object({
  ...keyFields,
  /** From `issued_at`, or when we first saw the key. */
  since: time,
  ageUnknown: flag,
  /** For a key whose own addresses are not known: those in the policy when we first saw it. */
  allowedIpsThen: maybeTexts,
  revoked: flag,
  /** When we asked Noon to create it. */
  madeAt: maybeTime,
  /** When we last logged in with it. */
  workedAt: maybeTime,
  /** When Noon last refused our login with it. */
  refusedAt: maybeTime,
  /** When we last tried to log in with it, whatever the result. */
  triedAt: maybeTime,
  /** The services that must restart to use it. */
  restart: maybeTexts,
  /** The key that the secret held before, and until when. A stale read may still return that one. */
  replaced: z.optional(z.object({ id: z.string(), at: time, version: maybeText })),
});
export type KnownKey = z.infer<typeof knownKeySchema>;

const formerKeySchema = z.object({
  ...keyFields,
  /** When the sweep may remove it. Absent if a person replaced it, since it may still be in use. */
  removeAt: maybeTime,
  /** A removal was sent. Its answer was lost, or did not show that the key is gone. */
  removal: z.optional(z.enum(['unheard', 'unconfirmed'])),
});
/** A key that its secret no longer holds. */
export type FormerKey = z.infer<typeof formerKeySchema>;

const holdSchema = z.object({
  run: z.string(),
  incident: z.string(),
  /** The identifier that its removals name. */
  target: z.string(),
  at: time,
  until: time,
  /** As in `pendingLockdown`, which a later incident replaces and the end of the retries drops. */
  isForResponder: flag,
  /** The account is empty, and this run is giving the responder a new key. A duplicate delivery must not revoke that. */
  isRestoring: flag,
  /** A run that ends unconfirmed leaves this and the fields below, so that the next can go on counting. */
  keysRemoved: maybeCount,
  keysKnown: maybeCount,
  keysLive: maybeCount,
  countUncertain: flag,
  answeredAt: maybeTime,
  /** The run revoked, and left the check to the next invocation. */
  awaitsCheck: flag,
});
/** A lockdown's notice that it may send remove-all until `until`. Nobody creates a key meanwhile. */
export type Hold = z.infer<typeof holdSchema>;

const pendingLockdownSchema = z.object({
  incident: incidentSchema,
  since: time,
  retryAt: time,
  until: time,
  /** A version of the account's secret that is known to hold no key made since. */
  reviewedVersion: maybeText,
  /** Since when the heartbeat has been waiting for the reissue function to read the secret. */
  reviewAskedAt: maybeTime,
  /** It is for a leaked responder key, which may be in a guarded account. */
  isForResponder: flag,
});
/** A lockdown that has not succeeded yet. The heartbeat tries it from `retryAt` to `until`. */
export type PendingLockdown = z.infer<typeof pendingLockdownSchema>;

const lockSchema = z.object({
  at: time,
  /** Set if the responder's key was in the account: whether its session went on working. */
  sessionOutlivedKey: flag,
  /** Noon's count was too low to include the application's key, so this may be somebody else's account. */
  inDoubt: flag,
  /** Whether the sweep empties it again, where the policy does not say. */
  isKeptEmpty: flag,
  /** When the account was last emptied again. */
  emptiedAt: maybeTime,
});

const knownWebhookSchema = z.object({
  code: z.string(),
  host: z.string(),
  addressHash: z.string(),
  isActive: z.boolean(),
});
export type KnownWebhook = z.infer<typeof knownWebhookSchema>;

const latest = z.optional(z.object({ incident: z.string(), at: time, result: resultSchema }));

export const rowSchema = z.object({
  ...baseRowFields,
  /** Of an account: its identifier at Noon, in lower case. */
  target: maybeText,
  /** Since when it has been filed for an account of the policy, and that account's secret. */
  inPolicy: z.optional(z.object({ since: time, secret: maybeText })),
  /** It has left the policy, and has not come back. */
  removedAt: maybeTime,
  /** The id of the row that has taken this one over. Nothing else is written to this one. */
  movedTo: maybeText,
  /** The rows that this one has taken over, oldest first. Their history up to the move is this account's. */
  formerRows: z.array(z.object({ id: z.string(), until: maybeTime })),
  /** Raised by every lockdown. Work on a key that began under an earlier one stops. */
  epoch: z.number(),
  status: z.enum(['active', 'revoking', 'failed', 'contested', 'locked']),
  holds: z.array(holdSchema),
  pendingLockdown: z.optional(pendingLockdownSchema),
  lock: z.optional(lockSchema),
  /** Fingerprints of the incidents and requests that have been dealt with. */
  handled: texts,
  /** When each recent incident came, so that a duplicate sends no second message. */
  seen: z.optional(z.record(z.string(), time)),
  /** When Noon last showed the account empty, and under which identifier. */
  confirmedAt: maybeTime,
  confirmedFor: z.optional(identitySchema),
  unlockedAt: maybeTime,
  /** An account's two identifiers, if the policy has both, or who a responder was at the last heartbeat. */
  identity: z.optional(identitySchema),
  /** Of a responder: the webhook destinations that it has seen, by project. */
  webhooks: z.optional(z.record(z.string(), z.array(knownWebhookSchema))),
  key: z.optional(knownKeySchema),
  /** What the secret held when it was last read, where that is not `key`. */
  inSecret: z.optional(knownKeySchema),
  formerKeys: z.array(formerKeySchema),
  /** Keys that must go although no remove-all is coming. `leakedKeysIn` gives those that are due. */
  leakedKeyIds: maybeTexts,
  /** The times of creates whose answers were lost. */
  orphans: z.array(time),
  /** Written before a create, so that a crash cannot hide the key. */
  keyBeingCreated: z.optional(
    z.object({
      epoch: z.number(),
      at: time,
      key: z.optional(knownKeySchema),
      proof: z.optional(z.enum(['proven', 'untried'])),
    }),
  ),
  /** The re-issue that is due. The next lockdown cancels it. */
  pendingReissue: z.optional(
    z.object({ incident: incidentSchema, at: time, byPerson: flag, askedAgainAt: maybeTime }),
  ),
  deadKeyIds: maybeTexts,
  autoReissues: z.array(time),
  latest: z.object({ lockdown: latest, reissue: latest, renew: latest, dismiss: latest }),
  /** Entries that are not yet sent and audited. */
  outbox: z.array(entrySchema),
});
/** The row of an account or a responder, whose keys go through the same states. Only lib/ledger/transitions changes it. */
export type Row = Readonly<z.infer<typeof rowSchema>> & {
  /** Not stored: the row that this one takes over with its next write. */
  readonly origin?: Row;
};
