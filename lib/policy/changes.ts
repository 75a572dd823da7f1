import { isolated, withLabel } from '../util/account-label.ts';
import { identifiersOf } from '../util/identity.ts';
import { isMap, isSameData } from '../util/lists.ts';
import { count, foldAlike, listNames, MAX_ALIKE, type Remark } from '../util/text.ts';
import { DAY, isoTime } from '../util/time.ts';
import { isAnywhere } from './addresses.ts';
import { sourcesOf } from './kinds.ts';
import {
  accountWith,
  describeTarget,
  findAccount,
  selectNames,
  servicesOf,
  targetId,
  withAnyOf,
  type Account,
  type Policy,
  type Trigger,
} from './policy.ts';

export interface Change {
  kind: 'added' | 'removed' | 'renamed' | 'changed';
  /** `account shop`, `trigger alarm noon-key-misuse`, or a setting's key. */
  subject: string;
  detail?: string;
}

export interface Comparison {
  changes: Change[];
  /** What may take a shop down, or leave one unguarded. */
  dangers: string[];
  /** The former name, by the new one. */
  renames: Map<string, string>;
  /** Accounts that leave the policy. Only the ledger can say whether they have live keys. */
  leaving: Account[];
  arriving: Account[];
  /** Accounts whose `revokeAfter` is newly in the past. */
  ending: Account[];
  /** Accounts that keep their row under another name, identifier or secret. */
  modified: { before: Account; after: Account }[];
}

/** As it was typed: a date alone means the end of that day. */
export const lastMoment = (at: number): string =>
  at % DAY === 0 ? isoTime(at - DAY).slice(0, 10) : isoTime(at);

function shown(key: string, value: unknown): string {
  if (value === undefined) return 'none';
  return key.endsWith('revokeAfter')
    ? lastMoment(Number(value))
    : typeof value === 'string'
      ? isolated(value)
      : JSON.stringify(value);
}

/** Each value that differs, by its path. */
export function differences(before: unknown, after: unknown, path = ''): { key: string; detail: string }[] {
  if (isMap(before) && isMap(after)) {
    return [...new Set([...Object.keys(before), ...Object.keys(after)])].flatMap((key) =>
      differences(
        before[key],
        after[key],
        `${path && `${path}.`}${key === 'revokeAt' ? 'revokeAfter' : key}`,
      ),
    );
  }
  return isSameData(before, after)
    ? []
    : [{ key: path, detail: `${shown(path, before)} -> ${shown(path, after)}` }];
}

function changed(subject: string, before: object, after: object): Change[] {
  const detail = differences(before, after)
    .map(({ key, detail: both }) => `${key} ${both}`)
    .join('; ');
  return detail ? [{ kind: 'changed', subject, detail }] : [];
}

/** A member changes only with its group, whose change is shown once. */
function changesTo({ member, ...account }: Account, { member: was, ...old }: Account): Change[] {
  if (member && was) return [];

  const subject = `account ${account.name}`;
  const detail = member ? `becomes a member of ${member.group}` : `was a member of ${was?.group}`;
  return [
    ...((member ?? was) ? [{ kind: 'changed' as const, subject, detail }] : []),
    ...changed(subject, { ...old, name: account.name }, account),
  ];
}

/** Each account's entry in the earlier policy, in the order in which the ledger matches a row to an account. */
function earlierEntries(before: Policy, after: Policy): Map<Account, Account> {
  const ways = [
    ({ name, secret }: Account) =>
      [findAccount(before, name)].find((old) => secret && old?.secret === secret),
    (account: Account) =>
      [accountWith(before, targetId(account))].find((old) => old && targetId(old) === targetId(account)),
    (account: Account) => withAnyOf(before, account),
  ];
  const [pairs, used] = [new Map<Account, Account>(), new Set<Account>()];
  for (const way of ways) {
    for (const account of after.accounts) {
      const old = pairs.has(account) ? undefined : way(account);
      if (!old || used.has(old)) continue;
      pairs.set(account, old);
      used.add(old);
    }
  }
  return pairs;
}

/** By kind. */
function dangersTo(account: Account, old: Account | undefined): Record<string, string | false | undefined> {
  const { name, allowedIps, expiresAfterDays = 0 } = account;
  const [wasAnywhere, isNowAnywhere] = [isAnywhere(old?.allowedIps), isAnywhere(allowedIps)];
  const isLocked = allowedIps !== undefined && !isNowAnywhere;
  const cutOff = old?.allowedIps?.filter((address) => !allowedIps?.includes(address)) ?? [];
  const dropped = (old ? servicesOf(old) : []).filter((service) => !servicesOf(account).includes(service));
  return {
    secret:
      old?.secret &&
      old.secret !== account.secret &&
      `New keys of ${name} will no longer go to ${old.secret}. See that its application does not read that.`,
    anywhere:
      isNowAnywhere &&
      !wasAnywhere &&
      `New keys of ${name} will have NO IP lock: a stolen one works from anywhere, until it is revoked or expires after ${count(expiresAfterDays, 'day')}. Each is renewed before then, so the application must take up new keys.`,
    locked:
      isLocked && wasAnywhere && `The next key of ${name} will work only from ${listNames(allowedIps)}.`,
    cutOff:
      isLocked &&
      !wasAnywhere &&
      cutOff.length > 0 &&
      `The next key of ${name} may not work from ${listNames(cutOff)}.`,
    target:
      old &&
      describeTarget(old) !== describeTarget(account) &&
      `A lockdown of ${name} would empty ${describeTarget(account)}, and no longer ${describeTarget(old)}.`,
    restart:
      dropped.length > 0 && `An old key of ${name} will no longer wait for ${listNames(dropped)} to restart.`,
  };
}

function compareAccounts(before: Policy | undefined, after: Policy, now: number): Comparison {
  const pairs = before ? earlierEntries(before, after) : new Map<Account, Account>();
  const staying = new Set(pairs.values());
  const leaving = before?.accounts.filter((old) => !staying.has(old)) ?? [];
  const gone = new Map(leaving.map((old) => [old.name, old]));
  const filing = ({ name, secret, ...entry }: Account): unknown[] => [name, secret, identifiersOf(entry)];
  const result: Comparison = {
    changes: [],
    dangers: [],
    renames: new Map(),
    leaving,
    ending: [],
    arriving: after.accounts.filter((account) => !pairs.has(account)),
    modified: [...pairs].flatMap(([account, old]) =>
      isSameData(filing(account), filing(old)) ? [] : { before: old, after: account },
    ),
  };
  const dangers: Remark[] = [];
  for (const account of after.accounts) {
    const { name, revokeAt = Infinity } = account;
    const subject = `account ${name}`;
    // A name that passes straight to another account is shown as a change to it.
    const old = pairs.get(account) ?? gone.get(name);
    if (!pairs.has(account)) gone.delete(name);
    if (!old)
      result.changes.push({
        kind: 'added',
        subject,
        detail: withLabel(describeTarget(account), account.label),
      });
    else result.changes.push(...changesTo(account, old));
    if (old && old.name !== name) {
      result.changes.push({
        kind: 'renamed',
        subject,
        detail: `was ${old.name}, and keeps its state and history`,
      });
      result.renames.set(name, old.name);
    }
    for (const [kind, text] of Object.entries(dangersTo(account, old)))
      if (text) dangers.push({ kind, name, text });
    if (revokeAt <= now && !((old?.revokeAt ?? Infinity) <= now)) result.ending.push(account);
  }
  result.changes.push(
    ...[...gone.values()].map(({ name }): Change => ({ kind: 'removed', subject: `account ${name}` })),
  );
  return { ...result, dangers: foldAlike(dangers) };
}

export function describeTrigger(trigger: Trigger): string {
  const [source = 'alarm'] = sourcesOf(trigger);
  const what = trigger[source];
  return [source, typeof what === 'string' ? what : what && 'types' in what ? what.types.join(', ') : '']
    .join(' ')
    .trim();
}

/** Triggers have no names, so one is known by its source, and by its place among those of the same. */
function bySubject(policy: Policy | undefined): Map<string, Trigger> {
  const found = new Map<string, Trigger>();
  for (const trigger of policy?.triggers ?? []) {
    const subject = `trigger ${describeTrigger(trigger)}`;
    let place = 1;
    while (found.has(place > 1 ? `${subject} (${place})` : subject)) place++;
    found.set(place > 1 ? `${subject} (${place})` : subject, trigger);
  }
  return found;
}

function enforcedIn(policy: Policy | undefined): Set<string> {
  return new Set(
    policy?.triggers.flatMap((trigger) => (trigger.mode === 'enforce' ? selectNames(policy, trigger) : [])),
  );
}

interface Exposure {
  start: string;
  names: string[];
}

/** Many triggers share one line, which counts every account that any of them reaches. */
function describeExposures(exposures: Exposure[]): string[] {
  if (exposures.length <= MAX_ALIKE)
    return exposures.map(
      ({ start, names }) =>
        `${start} ${count(names.length, 'account')}: when it fires, it takes down ${listNames(names)}.`,
    );
  const all = [...new Set(exposures.flatMap(({ names }) => names))];
  const most = Math.max(...exposures.map(({ names }) => names.length));
  return [
    `${exposures.length} triggers go to enforce or cover more. They can take down ${count(all.length, 'account')}, and one of them alone ${most}: ${listNames(all)}.`,
  ];
}

/** Only its group's triggers cover a member. */
function triggersLostByMove(before: Policy, after: Policy): string[] {
  const moved = new Set(
    before.accounts.flatMap(({ name, member }) => (!member && findAccount(after, name)?.member ? name : [])),
  );
  if (moved.size === 0) return [];

  const next = bySubject(after);
  const lost = [...bySubject(before)].flatMap(([subject, trigger]) => {
    const later = next.get(subject);
    const still = new Set(later && selectNames(after, later));
    const names = selectNames(before, trigger).filter((name) => moved.has(name) && !still.has(name));
    return trigger.mode === 'enforce' && names.length > 0
      ? `The ${subject} will no longer lock ${listNames(names)}.`
      : [];
  });
  return lost.length <= MAX_ALIKE
    ? lost
    : [`${lost.length} triggers will no longer lock accounts that become members.`];
}

function compareTriggers(
  before: Policy | undefined,
  after: Policy,
  renames: Map<string, string>,
): Pick<Comparison, 'changes' | 'dangers'> {
  const [old, next] = [bySubject(before), bySubject(after)];
  const changes: Change[] = [];
  const exposures: Exposure[] = [];
  const droppedReaders: string[] = [];
  for (const [subject, trigger] of next) {
    const earlier = old.get(subject);
    changes.push(
      ...(earlier
        ? changed(subject, earlier, trigger)
        : [{ kind: 'added' as const, subject, detail: trigger.mode }]),
    );
    const enforced = new Set(before && earlier?.mode === 'enforce' ? selectNames(before, earlier) : []);
    const exposed =
      trigger.mode === 'enforce'
        ? selectNames(after, trigger).filter((name) => !enforced.has(renames.get(name) ?? name))
        : [];
    if (exposed.length > 0)
      exposures.push({
        start: `The ${subject} ${earlier?.mode === 'enforce' ? 'now also covers' : 'goes to enforce for'}`,
        names: exposed,
      });
    const { allow = [] } = trigger.secretRead ?? {};
    const dropped =
      trigger.mode === 'enforce'
        ? (earlier?.secretRead?.allow.filter((reader) => !allow.includes(reader)) ?? [])
        : [];
    droppedReaders.push(...dropped);
  }
  for (const subject of old.keys()) if (!next.has(subject)) changes.push({ kind: 'removed', subject });
  const [guarded, stillGuarded] = [enforcedIn(before), enforcedIn(after)];
  const unguarded = after.accounts
    .map(({ name }) => name)
    .filter((name) => guarded.has(renames.get(name) ?? name) && !stillGuarded.has(name));
  const dangers = [
    ...describeExposures(exposures),
    ...(before ? triggersLostByMove(before, after) : []),
    droppedReaders.length > 0 &&
      `A read by ${listNames([...new Set(droppedReaders)])} may now lock an account.`,
    unguarded.length > 0 && `No trigger will lock ${listNames(unguarded)} any more; only a person can.`,
  ];
  return { changes, dangers: dangers.filter((danger) => danger !== false) };
}

function keepEmptyDangers(was: boolean | undefined, is: boolean | undefined): string[] {
  if (is === false)
    return was === false ? [] : ['Without keepEmpty, a key that a thief makes in a locked account lives.'];
  if (is === was || was === true) return [];
  const which = is ? 'a locked account' : 'an account that 1.6.0 or later has locked';
  return [
    `With keepEmpty, the sweep revokes any key that is made in ${which}. Unlock those that are at work again.`,
  ];
}

/** What a deploy of `after` would change. Without `before`, everything is new. */
export function comparePolicies(before: Policy | undefined, after: Policy, now: number): Comparison {
  const accounts = compareAccounts(before, after, now);
  const triggers = compareTriggers(before, after, accounts.renames);
  const settingsOf = ({ accounts: _accounts, triggers: _triggers, ...settings }: Policy): object => ({
    ...settings,
    groups: settings.groups ?? {},
  });
  const settings = before ? differences(settingsOf(before), settingsOf(after)) : [];
  const dangers = [
    ...(before && before.responder.secret !== after.responder.secret
      ? [`Nothing can be revoked unless ${after.responder.secret} holds an owner's key.`]
      : []),
    ...(before ? keepEmptyDangers(before.lockdown.keepEmpty, after.lockdown.keepEmpty) : []),
  ];
  return {
    ...accounts,
    changes: [
      ...accounts.changes,
      ...triggers.changes,
      ...settings.map(({ key, detail }): Change => ({ kind: 'changed', subject: key, detail })),
    ],
    dangers: [...accounts.dangers, ...triggers.dangers, ...dangers],
  };
}
