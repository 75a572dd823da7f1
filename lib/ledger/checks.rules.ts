import { ONE_KEY_CURE } from '../key-files/key-file.ts';
import { canIssue, enrollCommand, type ManagedSecret } from '../policy/managed-secret.ts';
import { describeTarget } from '../policy/policy.ts';
import { mergeIdentity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { listNames } from '../util/text.ts';
import { readableTime } from '../util/time.ts';
import { missedLockdowns, type Facts } from './facts.rules.ts';
import {
  belongsTo,
  describeOwner,
  isKnownDead,
  keyInUse,
  misplacedKey,
  revokeAllCommand,
} from './known-keys.rules.ts';
import type { Fault } from './row-schema.ts';
import { damageProblem, hasLeakedKey, isKeyInUseLeaked, leakedKeysIn } from './row.ts';

type Check = (facts: Facts) => Fault | undefined;

function newKeyCure(managed: ManagedSecret): string {
  return managed.account && canIssue(managed)
    ? `Run \`noon-lockdown renew ${managed.name}\` for a new key.`
    : `Make a key in the portal and run ${enrollCommand(managed)}.`;
}

const damagedRow: Check = ({ row }) => {
  if (!row.damage) return undefined;
  const { code, message, cure } = damageProblem(row.damage);
  return { code, level: 'critical', message, cure };
};

const keyOfAnotherAccount: Check = ({ row, account, managed }) => {
  const key = account && misplacedKey(row, account);
  if (!key) return undefined;
  const orStore = managed ? `, or store the right key with ${enrollCommand(managed)}` : '';
  return {
    code: 'wrong-account',
    level: 'critical',
    message: `Its key ${key.id} belongs to ${describeOwner(key)}, but a lockdown would revoke ${describeTarget(account)}`,
    cure: `Correct the policy and deploy${orStore}. Until then, that account can be emptied with ${revokeAllCommand(key)}.`,
  };
};

const keyOfUnknownAccount: Check = ({ row, account, managed }) => {
  const key = keyInUse(row);
  if (!key || !account || !managed || belongsTo(key, account) !== undefined) return undefined;
  return {
    code: 'unplaced-key',
    level: 'warning',
    message: `Nothing has shown that its key ${key.id} belongs to ${describeTarget(account)}`,
    cure: `The sweep asks Noon where it can. Otherwise name the account by its channelIdentifier alone, or run ${enrollCommand(managed)} from an address that the key allows.`,
  };
};

const twoNames: Check = ({ name, row: { twin } }) =>
  twin === undefined
    ? undefined
    : {
        code: 'two-names',
        level: 'critical',
        message: `${name} and ${twin} are one account at Noon, so a lockdown of either revokes the keys of both`,
        cure: `Keep one, and run \`noon-lockdown remove --keys leave\` with the other's name.`,
      };

const lockedAsAnotherAccount: Check = ({ row, account, name }) => {
  const { confirmedFor, key, status } = row;
  if (!account || !confirmedFor || (status !== 'locked' && status !== 'contested')) return undefined;
  const owner = mergeIdentity(confirmedFor, key && belongsTo(key, confirmedFor) ? key.owner : undefined);
  if (belongsTo({ owner }, account) || misplacedKey(row, account)) return undefined;
  return {
    code: 'identifier-changed',
    level: 'critical',
    message: `The lockdown emptied ${confirmedFor.userCode ?? confirmedFor.channelIdentifier}, but the policy now names ${describeTarget(account)}`,
    cure: `If the policy is right, run \`noon-lockdown lock ${name}\`. If not, correct it and deploy.`,
  };
};

const deadKeyInSecret: Check = ({ row, managed }) => {
  const key = row.inSecret ?? row.key;
  if (!managed || !key || row.status !== 'active') return undefined;
  // The heartbeat already reports a responder whose own key is revoked.
  if (!managed.account && !row.inSecret) return undefined;
  const isDead = isKnownDead(row, key);
  if (!isDead && !row.inSecret?.refusedAt) return undefined;
  const ours = row.key && row.key.id !== key.id && !isKnownDead(row, row.key) ? row.key : undefined;
  return {
    code: 'dead-key',
    level: 'critical',
    message: `The secret ${managed.secret} holds the key ${key.id}, which ${isDead ? 'has been revoked' : 'Noon refuses from our address'}`,
    cure: `${newKeyCure(managed)}${ours ? ` Do not delete ${ours.id}, which it held before. Stop whatever changed the secret, such as Terraform, from doing so again.` : ''}`,
  };
};

const revokedLabelOnWorkingKey: Check = (facts) => {
  const { row, secret, managed, name } = facts;
  const isContradicted =
    secret?.login?.outcome === 'works' && missedLockdowns(facts).at(-1)?.status === 'locked';
  if (!managed || row.status !== 'active' || !isContradicted) return undefined;
  return {
    code: 'wrong-label',
    level: 'critical',
    message: `The secret ${managed.secret} is labelled as revoked, yet its key has just logged in`,
    cure: `If the account should be locked, run \`noon-lockdown lock ${name}\`. If not: ${newKeyCure(managed)}`,
  };
};

const unreadableSecret: Check = ({ secret }) =>
  secret?.failure && {
    code: secret.failure.code,
    level: 'broken',
    message: secret.failure.error,
    cure: secret.failure.cure,
  };

const secondKey: Check = ({ secret, managed }) => {
  if (!managed?.account || !secret?.key) return undefined;
  const { conflict } = secret.writeRisks ?? {};
  if (!conflict) return undefined;
  const message = `The secret ${managed.secret} ${conflict}, so it cannot be given a new key`;
  return { code: 'two-keys', level: 'broken', message, cure: ONE_KEY_CURE };
};

const sharedWithResponder: Check = ({ account, secret, responderKeyId }) =>
  account && secret?.key && secret.key.keyId === responderKeyId
    ? {
        code: 'shared-key',
        level: 'broken',
        message: 'The application and the responder hold the same key',
        cure: 'Run `noon-lockdown enroll --responder --key-file FILE`.',
      }
    : undefined;

const addressesDiffer: Check = ({ row, managed }) => {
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
    level: 'warning',
    message: `The key ${key.id} ${was}, but the policy now says ${list(managed.addresses)}`,
    cure: newKeyCure(managed),
  };
};

/** Noon shows neither of a key's limits, so those of a key from the portal are not known. */
const unrestrictedKey: Check = ({ row, managed }) => {
  const key = keyInUse(row);
  if (!key || !managed?.account || row.status !== 'active') return undefined;
  const lacking = [
    ...(managed.addresses.length > 0 && !key.addresses ? ['IP lock'] : []),
    ...(managed.expiresAfterDays && key.expiresAt === undefined ? ['expiry'] : []),
  ];
  if (lacking.length === 0) return undefined;
  return {
    code: 'unrestricted-key',
    level: 'warning',
    message: `Its key has no ${lacking.join(' or ')} that we know of, though the policy asks for that`,
    cure: `Once the application takes up new keys, run \`noon-lockdown renew ${managed.name}\`.`,
  };
};

const leakedKey: Check = ({ row, name, managed }) => {
  const due = leakedKeysIn(row);
  const ids = (due.length > 0 ? due : [row.key]).flatMap((key) => key?.id ?? []);
  if (hasLeakedKey(row))
    return {
      code: 'leaked-key',
      level: 'critical',
      message: `A leaked key may still work: ${listNames(ids)}`,
      cure: `Every heartbeat tries to remove it. \`noon-lockdown history ${name}\` shows what stands in the way.`,
    };
  if (!managed || row.status !== 'active' || !isKeyInUseLeaked(row)) return undefined;
  const message = 'Its lockdown was called off, so it still has the key that was to be revoked';
  return { code: 'leaked-key', level: 'warning', message, cure: newKeyCure(managed) };
};

/** Only a warning, since a critical fault would stop the renewals. */
const signOfIntruder: Check = ({ row: { signs }, name }) =>
  signs && {
    code: 'intruder-sign',
    level: 'warning',
    message: `Signs of an intruder: ${signs.map(({ at, what }) => `${what} (${readableTime(at)})`).join('; ')}`,
    cure: `Once you have dealt with that, run \`noon-lockdown dismiss ${name}\`.`,
  };

/** While one of these faults lasts, routine work could empty the wrong account or issue a key for it. */
const OF_IDENTITY: Check[] = [keyOfAnotherAccount, lockedAsAnotherAccount, twoNames];
/** These checks need the secret. A caller that has not read it gets the last sweep's results. */
const OF_SECRET: Check[] = [revokedLabelOnWorkingKey, unreadableSecret, secondKey, sharedWithResponder];

const found = (checks: Check[], facts: Facts): Fault[] => checks.flatMap((check) => check(facts) ?? []);

export function secretFaultsOf(facts: Facts): Fault[] {
  return facts.managed && !facts.secret ? (facts.row.secretFaults ?? []) : found(OF_SECRET, facts);
}

/** The sweep, `doctor`, `status` and a dry run all read this list, so they cannot disagree. */
export function faultsOf(facts: Facts): Fault[] {
  return [
    ...found([damagedRow, ...OF_IDENTITY, keyOfUnknownAccount, deadKeyInSecret], facts),
    ...secretFaultsOf(facts),
    ...found([leakedKey, addressesDiffer, unrestrictedKey, signOfIntruder], facts),
  ];
}

export const identityFaultsOf = (facts: Facts): Fault[] => found(OF_IDENTITY, facts);

export function refuseWrongAccount(facts: Facts): void {
  const [fault] = identityFaultsOf(facts);
  if (fault) throw new Problem(fault.code, fault.message, fault.cure);
}
