import { createHash } from 'node:crypto';
import * as z from 'zod/mini';
import type { Selection } from '../policy/policy.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';

export const incidentSchema = z.object({
  id: z.string(),
  /** What fired, in words. */
  source: z.string(),
  reason: z.optional(z.string()),
  requestedBy: z.optional(z.string()),
  /** When the monitor saw it. A lockdown confirmed after this covers the incident. */
  firedAt: z.optional(z.number()),
  /** A person began it, and so knows of it. */
  byPerson: z.optional(z.boolean()),
});
/** Why something is being done: the same for every delivery of it, by any route. */
export type Incident = z.infer<typeof incidentSchema>;

/**
 * `retry` is the heartbeat's try at a lockdown that is still pending, and `review` asks whether it still is.
 * `preview` is a dry run whose caller sees the report; `observe` tells people in its place.
 * `owed` re-issues only where the ledger says that this incident's key is still due.
 */
export type Task =
  | 'lockdown'
  | 'retry'
  | 'review'
  | 'observe'
  | 'preview'
  | 'reissue'
  | 'owed'
  | 'renew'
  | 'restart'
  | 'webhooks';

/** What every event is turned into. */
export interface Order {
  task: Task;
  incident: Incident;
  accounts: string[];
  /** The members that it is for too. They are added to `accounts` once they have been looked up. */
  members?: Pick<Selection, 'groups' | 'all'>;
  /** Its account must turn out to be in one of these groups. */
  within?: { groups: string[]; otherwise: Problem };
  /** It is only for the members that a lockdown at that time may have missed. */
  late?: { at: number; done: string[] };
  /** Its id can come again for something new: an alert that still fires, or an id that a caller reuses. */
  mayRecur?: boolean;
  /** Why it only observes, where its trigger enforces. */
  caveat?: string;
  isDryRun?: boolean;
  isForResponder?: boolean;
}

/** Short enough for a ledger row to remember hundreds. */
export function fingerprint(text: string): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, 12);
}

/** Outside text enters an incident here. An id that had to change stays distinct through its fingerprint, and never changes again. */
export function makeIncident({ id, source, reason, requestedBy, firedAt, byPerson }: Incident): Incident {
  const shownId = plainText(id, 200);
  return {
    id: shownId === id ? id : `${plainText(id, 180)}#${fingerprint(id)}`,
    source: plainText(source),
    reason: reason ? plainText(reason, 500) : undefined,
    requestedBy: requestedBy ? plainText(requestedBy, 200) : undefined,
    firedAt,
    byPerson: byPerson || undefined,
  };
}

/** Its incidents' ids begin so. No automatic re-issue follows them, since the reader could read the new key too. */
export const SECRET_READ = 'secret-read:';

/** A direct request counts as a person's, unless its id begins so. */
export const UNATTENDED = 'unattended:';
