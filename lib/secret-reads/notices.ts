// What people are told of a read that locks nothing.
import type { Explained } from '../ledger/report.ts';
import { secretArguments, type ManagedSecret } from '../policy/managed-secret.ts';
import type { Placed, SecretRead } from './readers.rules.ts';

export const ONCE_A_DAY =
  'You hear of this reader once a day at most, whatever else it reads. CloudTrail has the rest.';

export function lockAdvice(managed: ManagedSecret): string {
  return `take away their access to AWS, then run \`noon-lockdown lock ${secretArguments(managed)}\`.`;
}

export const doubtText = (doubt: string | undefined): string =>
  doubt ? ` It may have been another secret with a like name, and we cannot tell: ${doubt}.` : '';

export function noticeOf(
  { managed, doubt }: Placed,
  { wasDenied }: SecretRead,
  isReplaced: boolean,
): Explained {
  const { name, secret } = managed;
  if (wasDenied) {
    const reason = `Someone who is not allowed tried to read ${secret}, and AWS refused.${doubtText(doubt)} Nothing was revoked. ${ONCE_A_DAY}`;
    return {
      account: name,
      outcome: 'reminded',
      check: 'denied-read',
      reason,
      cure: 'Find out who it was, and whether their AWS credentials are safe.',
    };
  }
  const cure = `If it was no friend, ${lockAdvice(managed)}`;
  if (doubt) {
    const reason = `Someone who is not allowed may have read ${secret}.${doubtText(doubt)} Nothing was revoked.`;
    return { account: name, outcome: 'held', check: 'unplaced-read', reason, cure };
  }
  const done = isReplaced
    ? 'That key is being replaced and revoked, but they may have made keys with it, and can read the next one too.'
    : 'Nothing was revoked.';
  return {
    account: name,
    outcome: 'held',
    check: 'responder-read',
    reason: `Someone who is not allowed has read ${secret}, which holds a project owner's key. ${done} You hear of this reader once a day at most for each key that it reads there.`,
    cure,
  };
}
