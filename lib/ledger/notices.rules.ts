// The conditions that are no fault, and that the sweep reminds people of. conditions.rules.ts lists them.
import { canIssue } from '../policy/managed-secret.ts';
import { count, listNames, plainText } from '../util/text.ts';
import { DAY, HOUR, readableTime } from '../util/time.ts';
import { lastFound, type Check } from './checks.rules.ts';
import type { ConditionId } from './condition-schema.ts';
import { holdsPersonsKey, personsKeyCure } from './known-keys.rules.ts';
import { isKeptEmpty, lockedAt } from './row.ts';
import { findCondition } from './transitions/conditions.ts';

export const stillLocked: Check = ({ row, name, managed, now }) => {
  const isAtWork =
    row.pendingReissue !== undefined || (row.keyBeingCreated !== undefined && managed !== undefined);
  if (row.status !== 'locked' || isAtWork || holdsPersonsKey(row) || now - lockedAt(row) < DAY)
    return undefined;
  return {
    message: 'The account is still locked',
    cure: `When it is safe, run \`noon-lockdown ${canIssue(managed) ? 'reissue' : 'unlock'} ${name}\`.`,
  };
};

export const keyByHand: Check = ({ row, name, managed, policy }) => {
  if (row.status === 'active' || !holdsPersonsKey(row)) return undefined;
  const paused = isKeptEmpty(policy, row) ? ', and the account is not emptied meanwhile' : '';
  return {
    message: `The account is ${row.status}, yet someone put another key into ${managed?.secret}. The sweep leaves it alone${paused}`,
    cure: personsKeyCure(name),
  };
};

export const alarmRed: Check = ({ row, name, redAlarms }) => {
  if (row.status !== 'active' || redAlarms?.length === 0) return undefined;
  if (!redAlarms) return lastFound(row, 'alarm-red');
  return {
    code: 'alarm-red',
    message: `The alarm ${plainText(listNames(redAlarms))} is still red. An alarm fires only as it turns red, so it cannot guard the present key`,
    cure: `Find out why it is red. If the misuse goes on, run \`noon-lockdown lock ${name}\`.`,
  };
};

export const possibleOrphans: Check = ({ row: { orphans }, name, now }) => {
  if (now - (orphans[0] ?? Infinity) < DAY) return undefined;
  return {
    message: `${count(orphans.length, 'key')} may exist that nobody holds, made at ${orphans.map(readableTime).join(', ')}`,
    cure: `Delete them in the portal, then run \`noon-lockdown forget-orphans ${name}\`.`,
  };
};

export const unfinishedRemoval: Check = ({ row, name, now }) => {
  const { since = Infinity } = findCondition(row, { type: 'leaving' }) ?? {};
  if (now - since < HOUR) return undefined;
  return {
    message: 'Its removal was begun and never finished, so it gets no new key',
    cure: `Finish it with \`noon-lockdown remove ${name}\`, or call it off with \`noon-lockdown unlock ${name}\`.`,
  };
};

/** Each date is a condition of its own, so that people are warned again when it moves. */
export const endOfAccessAt = (revokeAt: number): ConditionId => ({
  type: 'access-ending',
  subject: String(revokeAt),
});

export const accessEnding: Check = ({ account, policy, now }) => {
  const { revokeAt = Infinity } = account ?? {};
  if (revokeAt - now > policy.sweep.warnBeforeEndDays * DAY) return undefined;
  return {
    ...endOfAccessAt(revokeAt),
    code: 'access-ending',
    message: `Access ends at ${readableTime(revokeAt)}: every key will then be revoked`,
    cure: 'To keep access that is about to end, move revokeAfter to a later date and deploy.',
  };
};
