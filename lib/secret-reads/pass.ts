// A pass lets a person's command read secrets without firing a secretRead trigger.
import { randomBytes } from 'node:crypto';
import type { Notes } from '../ledger/notes.ts';
import type { Ledger } from '../ledger/store.ts';
import { DAY, MINUTE } from '../util/time.ts';
import type { SecretRead } from './readers.rules.ts';

/** Allows for a command's running time, and for clocks that differ. */
const PASS_MS = { before: 5 * MINUTE, after: 10 * MINUTE };

/** Anyone can copy a pass's id from CloudTrail, so it is valid only for its own caller, and only for a few minutes. */
export function holdsPass({ claim, incident }: SecretRead, pass: Notes['pass'] | undefined): boolean {
  if (!claim || !pass) return false;
  const isHolder = (['arn', 'accessKeyId'] as const).some(
    (field) => pass[field] && pass[field] === claim[field],
  );
  const ageMs = incident.firedAt - pass.issuedAt;
  return isHolder && ageMs >= -PASS_MS.before && ageMs <= PASS_MS.after;
}

/** Precedes a pass's id in the user agent, which CloudTrail records. */
const PASS_PREFIX = 'noon-lockdown-pass';

/** Stores a pass for this caller, and returns the user agent entry that carries its id. */
export async function issuePass(ledger: Ledger, pass: Notes['pass']): Promise<[string, string][]> {
  const id = randomBytes(16).toString('hex');
  // EventBridge and Lambda may hold an event for more than a day.
  await ledger.writeNotes('pass', new Map([[id, pass]]), pass.issuedAt + 7 * DAY);
  return [[PASS_PREFIX, id]];
}

export function passIdIn(userAgent = ''): string | undefined {
  return new RegExp(`${PASS_PREFIX}[/#]([0-9a-f]{32})`).exec(userAgent)?.[1];
}
