// What people are told when an account has left the policy.
import { keyInUse, keysDueToGo } from '../ledger/known-keys.rules.ts';
import { failed, type Explained, type Result } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { hasLeakedKey } from '../ledger/row.ts';
import { Problem } from '../util/problem.ts';
import { listNames } from '../util/text.ts';
import { readableTime } from '../util/time.ts';

/** What a person must know before we stop managing an account's keys. */
export function warningsOnLeaving(row: Row): string[] {
  const { id, expiresAt } = keyInUse(row) ?? {};
  const replaced = keysDueToGo(row).map((key) => key.id);
  return [
    expiresAt !== undefined &&
      `Its key ${id} stops working at ${readableTime(expiresAt)}, when it expires: nothing will renew it.`,
    replaced.length > 0 &&
      `Nothing will remove its replaced keys, so do that in the portal: ${listNames(replaced)}.`,
    row.pendingReissue !== undefined && 'The re-issue that was due is called off.',
  ].filter((warning) => typeof warning === 'string');
}

/** `place` is what it has left, and `ofSecret` says what became of its secret. */
export function removalOf(row: Row, place: string, ofSecret?: string): Explained {
  const { name: account, status, lock, keyBeingCreated, orphans } = row;
  const isRevoked = status === 'locked' && !lock?.inDoubt && !keyBeingCreated;
  const whatHappened = isRevoked ? 'revoked' : 'left as they were, and nothing guards them now';
  const notes = warningsOnLeaving(row);
  return {
    account,
    outcome: 'removed',
    keys: isRevoked ? 'revoked' : 'left',
    reason: [`It has left ${place}. Its keys were ${whatHappened}.`, ofSecret].join(' ').trim(),
    notes: notes.length > 0 ? notes : undefined,
    possibleOrphan: keyBeingCreated !== undefined || orphans.length > 0 || undefined,
  };
}

/** The `removed` result, preceded by a failure if the account's lockdown had not succeeded. */
export function resultsOfLeaving(row: Row): Result[] {
  const { name: account, status, target, inPolicy } = row;
  const removed = removalOf(row, 'the policy', inPolicy?.secret && `Its secret ${inPolicy.secret} is kept.`);
  if ((status === 'active' || status === 'locked') && !hasLeakedKey(row)) return [removed];
  const stopped = new Problem(
    'retries-ended',
    'The heartbeat has STOPPED trying this lockdown: the account has left the policy',
    `If the keys of ${target || account} must go, use \`noon-lockdown revoke-all\`, or delete them in the portal.`,
  );
  return [failed(account, stopped), removed];
}
