// The faults and open incidents that a row and its secret can show. conditions.rules.ts lists them.
import { ONE_KEY_CURE } from '../key-files/key-file.ts';
import { canIssue, enrollCommand, type ManagedSecret } from '../policy/managed-secret.ts';
import { openGroupOf, secretPrefixOf } from '../policy/members.ts';
import { describeTarget, findAccount, hasAccessEnded, type Policy } from '../policy/policy.ts';
import { isResponderAccount, listedName, secretOfResponderRow } from '../policy/responder-names.ts';
import { mergeIdentity } from '../util/identity.ts';
import { listNames } from '../util/text.ts';
import { readableTime } from '../util/time.ts';
import type { Condition, ConditionId, ConditionType, Words } from './condition-schema.ts';
import { missedLockdowns, type Facts } from './facts.rules.ts';
import {
  belongsTo,
  describeOwner,
  isKnownDead,
  keyInUse,
  misplacedKey,
  revokeAllCommand,
} from './known-keys.rules.ts';
import type { Row } from './row-schema.ts';
import { damageProblem, hasLeakedKey, isKeyInUseLeaked, isUncontained, leakedKeysIn } from './row.ts';
import { conditionsOfType, hasCondition } from './transitions/conditions.ts';

/** Gives the words of a condition, if it stands. */
export type Check = (facts: Facts) => (Words & Pick<ConditionId, 'subject'>) | undefined;

/** For a check that cannot look now: what the last sweep found. */
export function lastFound(row: Row, type: ConditionType): ReturnType<Check> {
  const [{ words, subject } = {}] = conditionsOfType(row, type);
  return words && { ...words, subject };
}

function newKeyCure(managed: ManagedSecret): string {
  return managed.account && canIssue(managed)
    ? `Run \`noon-lockdown renew ${managed.name}\` for a new key.`
    : `Make a key in the portal and run ${enrollCommand(managed)}.`;
}

export const damagedRow: Check = ({ row }) => {
  if (!row.damage) return undefined;
  const { code, message, cure } = damageProblem(row.damage);
  return { code, message, cure };
};

export const keyOfAnotherAccount: Check = ({ row, account, managed }) => {
  const key = account && misplacedKey(row, account);
  if (!key) return undefined;
  const orStore = managed ? `, or store the right key with ${enrollCommand(managed)}` : '';
  return {
    code: 'wrong-account',
    message: `Its key ${key.id} belongs to ${describeOwner(key)}, but a lockdown would revoke ${describeTarget(account)}`,
    cure: `Correct the policy and deploy${orStore}. Until then, that account can be emptied with ${revokeAllCommand(key)}.`,
  };
};

export const keyOfUnknownAccount: Check = ({ row, account, managed }) => {
  const key = keyInUse(row);
  if (!key || !account || !managed || belongsTo(key, account) !== undefined) return undefined;
  return {
    code: 'unplaced-key',
    message: `Nothing has shown that its key ${key.id} belongs to ${describeTarget(account)}`,
    cure: `The sweep asks Noon where it can. Otherwise name the account by its channelIdentifier alone, or run ${enrollCommand(managed)} from an address that the key allows.`,
  };
};

/** Another name in the policy for the same account at Noon. Only the sweep compares all accounts, so it stores that. */
export function twinOf(policy: Policy, row: Row): string | undefined {
  const [{ subject = '' } = {}] = conditionsOfType(row, 'two-names');
  return findAccount(policy, subject)?.name;
}

export const twoNames: Check = ({ name, row, policy }) => {
  const subject = twinOf(policy, row);
  if (!subject) return undefined;
  return {
    subject,
    code: 'two-names',
    message: `${name} and ${subject} are one account at Noon, so a lockdown of either revokes the keys of both`,
    cure: `Keep one, and run \`noon-lockdown remove --keys leave\` with the other's name.`,
  };
};

export const unconfirmedMember: Check = ({ account, name }) => {
  if (!account?.member?.isUnconfirmed) return undefined;
  return {
    code: 'unconfirmed-member',
    message: `The ledger and its secret disagree on whether it is a member, as after a table was lost or restored. It can be locked, and gets no new key`,
    cure: `If ${describeTarget(account)} is your seller, run \`noon-lockdown move ${name} --to ${account.member.group}\`. If not, run \`noon-lockdown remove ${name} --keys leave\`.`,
  };
};

export const memberOutsideGroup: Check = ({ account, policy, name }) => {
  const { member } = account ?? {};
  if (!member || (openGroupOf(policy, member) && name === member.name)) return undefined;

  const [message, cure] =
    name === member.name
      ? [
          `It is a member of ${member.group}, which the policy no longer has open under ${secretPrefixOf(member)}. It gets no new key, and no trigger may cover it`,
          'Put the group and its triggers back into the policy, and deploy.',
        ]
      : [`An account of the policy has taken its name, ${member.name}`, 'Rename that account, and deploy.'];
  return { code: 'member-outside-group', message, cure };
};

export const lockedAsAnotherAccount: Check = ({ row, account, name }) => {
  const { confirmedFor, key, status } = row;
  if (!account || !confirmedFor || (status !== 'locked' && status !== 'contested')) return undefined;
  const owner = mergeIdentity(confirmedFor, key && belongsTo(key, confirmedFor) ? key.owner : undefined);
  if (belongsTo({ owner }, account) || misplacedKey(row, account)) return undefined;
  return {
    code: 'identifier-changed',
    message: `The lockdown emptied ${confirmedFor.userCode ?? confirmedFor.channelIdentifier}, but the policy now names ${describeTarget(account)}`,
    cure: `If the policy is right, run \`noon-lockdown lock ${name}\`. If not, correct it and deploy.`,
  };
};

export const deadKeyInSecret: Check = ({ row, managed }) => {
  const key = row.inSecret ?? row.key;
  if (!managed || !key || row.status !== 'active') return undefined;
  // The heartbeat already reports a responder whose own key is revoked.
  if (!managed.account && !row.inSecret) return undefined;
  const isDead = isKnownDead(row, key);
  if (!isDead && !row.inSecret?.refusedAt) return undefined;
  const ours = row.key && row.key.id !== key.id && !isKnownDead(row, row.key) ? row.key : undefined;
  return {
    code: 'dead-key',
    message: `The secret ${managed.secret} holds the key ${key.id}, which ${isDead ? 'has been revoked' : 'Noon refuses from our address'}`,
    cure: `${newKeyCure(managed)}${ours ? ` Do not delete ${ours.id}, which it held before. Stop whatever changed the secret, such as Terraform, from doing so again.` : ''}`,
  };
};

export const revokedLabelOnWorkingKey: Check = (facts) => {
  const { row, secret, managed, name } = facts;
  const isContradicted =
    secret?.login?.outcome === 'works' && missedLockdowns(facts).at(-1)?.status === 'locked';
  if (!managed || row.status !== 'active' || !isContradicted) return undefined;
  return {
    code: 'wrong-label',
    message: `The secret ${managed.secret} is labelled as revoked, yet its key has just logged in`,
    cure: `If the account should be locked, run \`noon-lockdown lock ${name}\`. If not: ${newKeyCure(managed)}`,
  };
};

export const unreadableSecret: Check = ({ secret }) =>
  secret?.failure && {
    subject: secret.failure.code,
    code: secret.failure.code,
    message: secret.failure.error,
    cure: secret.failure.cure,
  };

export const secondKey: Check = ({ secret, managed }) => {
  if (!managed?.account || !secret?.key) return undefined;
  const { conflict } = secret.writeRisks ?? {};
  if (!conflict) return undefined;
  const message = `The secret ${managed.secret} ${conflict}, so it cannot be given a new key`;
  return { code: 'two-keys', message, cure: ONE_KEY_CURE };
};

export const sharedWithResponder: Check = ({ account, secret, responderKeyId }) =>
  account && secret?.key && secret.key.keyId === responderKeyId
    ? {
        code: 'shared-key',
        message: 'The application and the responder hold the same key',
        cure: 'Run `noon-lockdown enroll --responder --key-file FILE`.',
      }
    : undefined;

export const addressesDiffer: Check = ({ row, managed }) => {
  const key = keyInUse(row);
  const addresses = key?.addresses ?? key?.allowedIpsThen;
  const isStated = managed?.account ? managed.account.allowedIps : managed?.addresses.length;
  if (!key || !addresses || !managed || !isStated || row.status !== 'active') return undefined;
  const list = (items: string[]): string => [...new Set(items)].sort().join(', ') || 'any address';
  if (list(addresses) === list(managed.addresses)) return undefined;
  const was = key.addresses
    ? `works from ${list(addresses)}`
    : `dates from when the policy allowed ${list(addresses)}`;
  return {
    code: 'old-addresses',
    message: `The key ${key.id} ${was}, but the policy now says ${list(managed.addresses)}`,
    cure: newKeyCure(managed),
  };
};

/** Noon shows neither of a key's limits, so those of a key from the portal are not known. */
export const unrestrictedKey: Check = ({ row, managed }) => {
  const key = keyInUse(row);
  if (!key || !managed?.account || row.status !== 'active') return undefined;
  const lacking = [
    ...(managed.addresses.length > 0 && !key.addresses ? ['IP lock'] : []),
    ...(managed.expiresAfterDays && key.expiresAt === undefined ? ['expiry'] : []),
  ];
  if (lacking.length === 0) return undefined;
  return {
    code: 'unrestricted-key',
    message: `Its key has no ${lacking.join(' or ')} that we know of, though the policy asks for that`,
    cure: `Once the application takes up new keys, run \`noon-lockdown renew ${managed.name}\`.`,
  };
};

export const leakedKey: Check = ({ row, name }) => {
  if (!hasLeakedKey(row)) return undefined;
  const due = leakedKeysIn(row);
  const ids = (due.length > 0 ? due : [row.key]).flatMap((key) => key?.id ?? []);
  return {
    code: 'leaked-key',
    message: `A leaked key may still work: ${listNames(ids)}`,
    cure: `Every heartbeat tries to remove it. \`noon-lockdown history ${name}\` shows what stands in the way.`,
  };
};

export const suspectKey: Check = ({ row, managed }) => {
  if (!managed || row.status !== 'active' || hasLeakedKey(row) || !isKeyInUseLeaked(row)) return undefined;
  const message = 'Its lockdown was called off, so it still has the key that was to be revoked';
  return { code: 'leaked-key', message, cure: newKeyCure(managed) };
};

/** One line for all the signs. The oldest keeps the time of the last reminder. */
export const signsOfIntruder: Check = ({ row, name }) => {
  const signs = conditionsOfType(row, 'intruder-sign');
  if (!signs[0]) return undefined;
  return {
    subject: signs[0].subject,
    code: 'intruder-sign',
    message: `Signs of an intruder: ${signs.map(describeSign).join('; ')}`,
    cure: `Once you have dealt with that, run \`noon-lockdown dismiss ${name}\`.`,
  };
};

export const describeSign = ({ subject, since }: Condition): string => `${subject} (${readableTime(since)})`;

export const uncontained: Check = ({ name, row }) => {
  if (!isUncontained(row)) return undefined;
  const state =
    row.status === 'locked' ? 'may have emptied the wrong account' : `is unfinished (${row.status})`;
  const [whose, target] = isResponderAccount(row.name)
    ? [
        "The lockdown of the responder's own account",
        `--responder --secret ${secretOfResponderRow(listedName(row.name))}`,
      ]
    : ['Its lockdown', name];
  return {
    code: 'lockdown-unfinished',
    message: `${whose} ${state}, so keys may still work`,
    cure: `Mend the cause, which \`noon-lockdown history\` shows, and run \`noon-lockdown lock ${target}\`.`,
  };
};

export const needsPerson: Check = ({ name, row, account, now }) => {
  const hasEnded = account !== undefined && hasAccessEnded(account, now);
  if (!hasCondition(row, 'needs-person') || isUncontained(row) || hasEnded) return undefined;
  const [message, command] =
    row.status === 'active'
      ? ['A stranger has read its secret, and may have the present key', 'lock']
      : ['It is down, and no new key has come', 'reissue'];
  const cure = `Once the leak is closed, run \`noon-lockdown ${command} ${name}\`. \`unlock\` ends this too.`;
  return { code: 'locked', message, cure };
};

export const endHeld: Check = ({ name, row, account, now }) => {
  const hasEnded = account !== undefined && hasAccessEnded(account, now);
  if (!hasCondition(row, 'end-held') || !hasEnded || row.status === 'locked') return undefined;
  const cure = `If the date is right, run \`noon-lockdown lock ${name}\`. If not, correct it and deploy.`;
  return { code: 'access-ended', message: 'Its access has ended, and its keys still work', cure };
};

export const stepFailing: Check = ({ name, row }) => {
  const isCritical = conditionsOfType(row, 'step-failing').some(({ toldAs }) => toldAs === 'critical');
  if (row.status !== 'active' || !isCritical) return undefined;
  const cure = `\`noon-lockdown history ${name}\` shows which, and what to do. The next sweep sees that it is mended.`;
  return { code: 'key-expiring', message: 'The sweep has found its key refused, or about to end', cure };
};
