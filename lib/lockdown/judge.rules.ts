import { describeOwner, revokeAllCommand, type KeyCount } from '../ledger/known-keys.rules.ts';
import {
  failed,
  type Contained,
  type Contested,
  type Failed,
  type NextKey,
  type Revocation,
} from '../ledger/report.ts';
import type { KnownKey } from '../ledger/row-schema.ts';
import { Problem } from '../util/problem.ts';
import { count } from '../util/text.ts';

/** What Noon has answered to the remove-alls for one account. */
export type Removals = Readonly<{
  /** The count in each answer: first the revocation, then the checks. */
  counts: readonly number[];
  /** What earlier tries at the same incident removed. */
  earlierCount: number;
  /** When the last answered remove-all was sent. Every key that existed before then is gone. */
  answeredAt?: number;
  wasSent: boolean;
  /** Noon may have carried out a remove-all whose count we never received. */
  isUncertain: boolean;
  requestIds: readonly string[];
  /** The error that stopped the removals. */
  failure?: Failed;
}>;

export const NO_REMOVALS: Removals = {
  counts: [],
  earlierCount: 0,
  wasSent: false,
  isUncertain: false,
  requestIds: [],
};

/** What the ledger expected Noon to count. */
export interface ExpectedKeys extends KeyCount {
  /** The application's key, if nothing shows which account it is in. `unseen` if we never saw it at all. */
  keyOfUnknownOwner?: KnownKey | 'unseen';
  /** Another run may have removed some of the keys. */
  isShared: boolean;
  /** How many responder keys the other runs may have made. Our count may include them. */
  spareKeys: number;
}

export interface Evidence {
  account: string;
  /** The identifier that the removals named. */
  target: string;
  removals: Removals;
  maxChecks: number;
  /** The responder's key was in the account, and Noon now refuses both that key and its session. */
  hasSessionDied: boolean;
  expectedKeys?: ExpectedKeys;
  /** The application's key, if it is known to be in another account. */
  misplacedKey?: KnownKey;
}

export function totalRemoved({ counts, earlierCount }: Removals): number {
  return counts.reduce((sum, removed) => sum + removed, earlierCount);
}

/** Noon has no call that lists keys, so the only check is to remove again and read the count. */
export function isCheckedEmpty({ counts }: Removals): boolean {
  return counts.length > 1 && counts.at(-1) === 0;
}

export function needsCheck(removals: Removals, maxChecks: number): boolean {
  const { counts, failure } = removals;
  return !failure && counts.length > 0 && counts.length <= maxChecks && !isCheckedEmpty(removals);
}

function shortfall({ removals, expectedKeys }: Pick<Evidence, 'removals' | 'expectedKeys'>): number {
  const expected = (expectedKeys?.keysLive ?? 0) + Number(expectedKeys?.keyOfUnknownOwner === 'unseen');
  return Math.max(0, expected - removals.earlierCount - (removals.counts[0] ?? 0));
}

/** Whether the count is high enough to include every key that we thought live. */
export function coversKnownKeys(evidence: Evidence): boolean {
  return evidence.expectedKeys !== undefined && shortfall(evidence) === 0;
}

export function tally(
  evidence: Pick<Evidence, 'removals' | 'expectedKeys'>,
): Revocation & { requestIds: string[] } {
  const { removals, expectedKeys } = evidence;
  const short = shortfall(evidence);
  const countUncertain = removals.isUncertain || (short > 0 && expectedKeys?.isShared === true);
  const keysRemoved = totalRemoved(removals);
  const excess = keysRemoved - (expectedKeys?.keysKnown ?? Infinity);
  const mayBeOurOwn = excess > 0 && excess <= (expectedKeys?.spareKeys ?? 0);
  return {
    keysRemoved,
    keysKnown: mayBeOurOwn ? undefined : expectedKeys?.keysKnown,
    keysMissing: (!countUncertain && expectedKeys?.keysKnown !== undefined && short) || undefined,
    keysReappeared: keysRemoved - removals.earlierCount - (removals.counts[0] ?? 0) || undefined,
    countUncertain: countUncertain || undefined,
    requestIds: [...removals.requestIds],
  };
}

function doubtOf(evidence: Evidence): string | undefined {
  const key = evidence.expectedKeys?.keyOfUnknownOwner;
  if (!key || shortfall(evidence) === 0) return undefined;
  // A key that we never saw may not exist, and a lost answer would also explain the low count.
  if (key === 'unseen' && tally(evidence).countUncertain) return undefined;
  const opening = `The counts that we heard for ${evidence.target} are too low to include the application's key, so it may be in another account and still work.`;
  return key !== 'unseen' && key.owner
    ? `${opening} Its file names ${describeOwner(key)}, which ${revokeAllCommand(key)} empties.`
    : opening;
}

function wrongAccount({ target, removals }: Evidence, key: KnownKey): Problem {
  const done =
    removals.answeredAt === undefined ? '' : `, where ${count(totalRemoved(removals), 'key')} went instead`;
  return new Problem(
    'wrong-account',
    `Its key ${key.id} belongs to ${describeOwner(key)}, which this lockdown did NOT empty. The policy names ${target}${done}`,
    `Revoke the right account now with ${revokeAllCommand(key)}. Then correct the policy and deploy. If the application is moving on purpose, enroll a key of the new account instead.`,
  );
}

const OUT_OF_TIME = new Problem(
  'out-of-time',
  'The work did not end in the time that it had',
  'Run it again.',
  { retryable: true },
);

/** The one place where evidence becomes an outcome. */
export function judge(evidence: Evidence, next: NextKey): Contained | Contested | Failed {
  const { account, removals, misplacedKey } = evidence;
  const { counts, failure, answeredAt, requestIds } = removals;
  const asFailed = (cause: Failed): Failed => ({
    ...cause,
    account,
    requestIds: [...requestIds, ...(failure?.requestIds ?? [])],
    keysRemoved: answeredAt === undefined ? undefined : totalRemoved(removals),
  });
  // If the session lived to make a check, it outlived its key. Its ending later proves nothing.
  const isEmpty = isCheckedEmpty(removals) || (counts.length === 1 && evidence.hasSessionDied);
  const isContested = counts.length > evidence.maxChecks;
  const stop = isEmpty || isContested ? undefined : (failure ?? failed(account, OUT_OF_TIME));

  if (misplacedKey && (answeredAt !== undefined || stop?.code !== 'out-of-time'))
    return asFailed(failed(account, wrongAccount(evidence, misplacedKey)));
  if (stop) return asFailed(stop);
  if (!isEmpty) return { account, outcome: 'contested', ...tally(evidence) };
  const doubt = doubtOf(evidence);
  const reissue = next === 'auto' && (doubt !== undefined || evidence.hasSessionDied) ? 'manual' : next;
  // eslint-disable-next-line no-restricted-syntax -- This is the one judge.
  return { account, outcome: 'contained', ...tally(evidence), reissue, doubt } as Contained;
}

/** For emptying a locked account again. Its keys were already revoked, so a first count of zero is enough. */
export function isFoundEmpty(removals: Removals): boolean {
  return removals.counts[0] === 0 || isCheckedEmpty(removals);
}

/** True if the first removal counted more keys than we know of, or a later one found any. */
export function hasFoundKey(removals: Removals, keysKnown: number): boolean {
  const [first = 0] = removals.counts;
  return first > keysKnown || totalRemoved(removals) > first;
}

export function keysFound(account: string, removals: Removals, keysKnown: number): Contested {
  const notes = isFoundEmpty(removals) ? undefined : ['No check has found the account empty since.'];
  return { account, outcome: 'contested', ...tally({ removals }), keysKnown, notes };
}
