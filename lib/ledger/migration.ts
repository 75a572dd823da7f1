// The one file that knows ledger format 1, which every release up to 1.8.0 wrote.
//
// An item is converted as it is read, and nothing is written for that. Format 1 filed an account's row under a name, so
// this file also says where to look for it. The account's next write then takes it over, like any row that it had before.
import * as z from 'zod/mini';
import {
  accountWith,
  findAccount,
  targetId,
  withAnyOf,
  type Account,
  type Policy,
} from '../policy/policy.ts';
import type { ErrorCode } from '../util/error-codes.ts';
import { identifiersOf } from '../util/identity.ts';
import { groupBy } from '../util/lists.ts';
import { DAY, HOUR } from '../util/time.ts';
import type { Condition, ConditionId, ConditionType } from './condition-schema.ts';
import { belongsTo, namedIdentity } from './known-keys.rules.ts';
import { rowSchema, type Row } from './row-schema.ts';
import { isAccountName } from './row.ts';

export const EARLIER_FORMAT = 1;

const time = z.optional(z.number());
const text = z.optional(z.string());
const flag = z.optional(z.boolean());
const { shape } = rowSchema;

/** Notes of renames, from the builds that moved a row to its new name. By that name. */
export const renameSchema = z.object({
  /** The latest first. Whatever has such a name after `until` is another account. */
  formerNames: z.array(z.object({ name: z.string(), until: z.number() })),
  /** Its row has not been moved yet. */
  isPending: z.boolean(),
});

const topicFields = { until: text, topic: text };
const waitSchema = z.looseObject({ ...topicFields, name: z.string(), row: text, level: text });
const alertSchema = z.looseObject({
  level: z.string(),
  waiting: z.array(waitSchema),
  isFleet: flag,
  kinds: z.optional(z.array(z.object(topicFields))),
});

/** The fields that the conversion reads. Every kind of row had an account's. */
export const format1Schema = z.partial(
  z.looseObject({
    status: shape.status,
    key: shape.key,
    confirmedFor: shape.confirmedFor,
    removedAt: time,
    about: z.object({ target: z.string(), name: z.string(), secret: text }),
    holds: z.array(z.looseObject({ target: text })),
    wanted: z.looseObject({}),
    latest: z.looseObject({}),
    outbox: z.array(z.looseObject({})),
    remindedAt: z.record(z.string(), z.number()),
    leavingAt: time,
    twin: text,
    secretFaults: z.array(z.object({ code: z.string(), message: z.string(), cure: z.string() })),
    breakerOpen: flag,
    isSecretExposed: flag,
    awaitsPerson: flag,
    signs: z.array(z.object({ at: z.number(), what: z.string() })),
    dismissedAt: time,
    mailbox: z.looseObject({ alerts: z.array(alertSchema) }),
  }),
);
type Format1Row = z.infer<typeof format1Schema>;
type StoredFields = Record<string, unknown>;

/** The keys of `remindedAt` that had no variable part. */
const TOPICS: Record<string, ConditionId> = {
  alarm: { type: 'alarm-red' },
  'by-hand': { type: 'key-by-hand' },
  cap: { type: 'end-held' },
  down: { type: 'channel-down' },
  ecs: { type: 'ecs-failing' },
  'first key': { type: 'no-first-key' },
  heartbeat: { type: 'login-failing' },
  kept: { type: 'key-kept', subject: 'secret' },
  leaked: { type: 'leaked-key' },
  locked: { type: 'locked' },
  orphans: { type: 'possible-orphans' },
  'passed-over': { type: 'repeat-ignored' },
  rollout: { type: 'key-kept', subject: 'restart' },
  unfinished: { type: 'uncontained' },
  unrestricted: { type: 'unrestricted-key' },
};

/** A reminder of one of these had only a fingerprint of its words. The next sweep ends those that do not stand. */
const UNNAMED_FAULTS: ConditionType[] = [
  'wrong-account',
  'identifier-changed',
  'dead-key',
  'wrong-label',
  'old-addresses',
];

const UNREADABLE = ['secret-missing', 'bad-key-file', 'secrets-failed'];

function secretFaultOf(code: string): ConditionId | undefined {
  if (code === 'two-keys' || code === 'key-left-behind') return { type: 'two-keys' };
  if (code === 'shared-key' || code === 'wrong-label') return { type: code };
  return UNREADABLE.includes(code) ? { type: 'unreadable-secret', subject: code } : undefined;
}

function conditionsOfTopic(topic: string): ConditionId[] {
  const [word, subject = '', project, role] = topic.split(' ');
  if (word === 'failed') return [{ type: 'step-failing', subject }];
  if (word === 'secret') return UNREADABLE.flatMap((code) => secretFaultOf(code) ?? []);
  if (word === 'told') return [{ type: 'restart-failing', subject }];
  if (word === 'ending') return [{ type: 'access-ending', subject }];
  if (word === 'role') return [{ type: role === 'lost' ? 'role-lost' : 'role-tested', subject: project }];
  if (word !== 'fault') return TOPICS[topic] ? [TOPICS[topic]] : [];

  const named = secretFaultOf(subject);
  return named ? [named] : UNNAMED_FAULTS.map((type) => ({ type }));
}

/** For the topics that held the time at which a step was last refused. */
function backOffAfter(topic: string, at: number, { key }: Format1Row): number | undefined {
  const endsSoon = (key?.expiresAt ?? Infinity) - at <= 8 * DAY;
  return { renew: endsSoon ? 6 * HOUR : DAY, empty: 6 * HOUR, retire: DAY }[topic];
}

function remindersOf(id: string, old: Format1Row): Condition[] {
  const { remindedAt = {}, status } = old;
  return Object.entries(remindedAt)
    .sort(([, a], [, b]) => a - b)
    .flatMap(([topic, at]): Condition[] => {
      const backOffMs = backOffAfter(topic, at, old);
      if (id.startsWith('reader:'))
        return [{ type: 'strangers-read', subject: topic, since: at, toldAt: at }];
      if (backOffMs) return [{ type: 'step-failing', subject: topic, since: at, retryAt: at + backOffMs }];

      const toldAs = (['high', 'critical'] as const).find((severity) => topic.endsWith(` ${severity}`));
      const ids = conditionsOfTopic(topic === 'locked' && status !== 'locked' ? 'unfinished' : topic);
      return ids.map((one) => ({ ...one, since: at, toldAt: at, toldAs }));
    });
}

function conditionsOf(id: string, old: Format1Row): Condition[] {
  const { twin, leavingAt, remindedAt = {} } = old;
  const reminders = remindersOf(id, old);
  const faultToldAt = reminders.find(({ type }) => type === 'wrong-account')?.toldAt;

  const all: Condition[] = [...reminders];
  for (const { at, what } of old.signs ?? [])
    all.push({ type: 'intruder-sign', subject: what, since: at, toldAt: faultToldAt });
  for (const { code, message, cure } of old.secretFaults ?? []) {
    const { type, subject } = secretFaultOf(code) ?? { type: 'unreadable-secret', subject: code };
    all.push({ type, subject, since: 0, words: { code: (subject ?? type) as ErrorCode, message, cure } });
  }
  if (twin) all.push({ type: 'two-names', subject: twin, since: 0, toldAt: faultToldAt });
  if (leavingAt) all.push({ type: 'leaving', since: leavingAt, toldAt: remindedAt.leaving });
  if (old.breakerOpen) all.push({ type: 'breaker-open', since: 0 });
  if (old.isSecretExposed) all.push({ type: 'secret-exposed', since: 0 });
  if (old.awaitsPerson) all.push({ type: 'needs-person', since: 0 });

  const alike = groupBy(all, ({ type, subject }) => `${type} ${subject}`);
  return [...alike.values()].map((same) =>
    same.reduce((first, later) => ({ ...first, ...later, since: first.since })),
  );
}

const ENDINGS: Record<string, ConditionType> = {
  unlocked: 'locked',
  contained: 'uncontained',
  dismissed: 'intruder-sign',
  restored: 'responder-down',
};

function awaitedBy({ until = 'unlocked', topic = '' }: { until?: string; topic?: string }): ConditionId[] {
  const type = ENDINGS[until];
  if (type) return [{ type }];
  const ids = conditionsOfTopic(topic);
  if (ids.length > 1) return [...ids.filter((one) => one.type !== 'old-addresses'), { type: 'two-names' }];
  // The only other page was for a secret that the sweep could not mend.
  return ids.length > 0 ? ids : [{ type: 'two-keys' }];
}

function upgradeAlert({ waiting, kinds = [{}], ...alert }: z.infer<typeof alertSchema>): StoredFields {
  return {
    ...alert,
    waiting: waiting.flatMap(({ until, topic, ...wait }) =>
      awaitedBy({ until, topic }).map((id) => ({ level: alert.level, row: wait.name, ...wait, ...id })),
    ),
    kinds: alert.isFleet && kinds.flatMap(awaitedBy),
  };
}

export function upgradeEntry({ topic, ...entry }: StoredFields): StoredFields {
  const [condition] = typeof topic === 'string' ? conditionsOfTopic(topic) : [];
  return condition ? { ...entry, condition } : entry;
}

function upgradeAccount(id: string, old: Format1Row): StoredFields {
  const { about, holds = [], wanted, owed, intent, latest, outbox = [], dismissedAt, ...others } = old;
  const { status, removedAt, key, confirmedFor } = old;
  const { remindedAt, leavingAt, twin, secretFaults, signs, unverified, ...rest } = others;
  const { breakerOpen, isSecretExposed, awaitsPerson, ...kept } = rest;

  // The first builds did not say which account a row was about.
  const [guess = holds.at(-1)?.target] = identifiersOf(key?.owner ?? confirmedFor ?? {});
  const target = isAccountName(id) ? (about?.target ?? guess ?? '') : undefined;
  // They also left `wanted` behind when they locked or unlocked the account.
  const isPending = wanted !== undefined && status !== 'active' && status !== 'locked';
  const result = { account: about?.name ?? id, outcome: 'tidied', reason: 'Its signs were dismissed.' };
  return {
    ...kept,
    name: about?.name ?? id,
    target,
    inPolicy: about && removedAt === undefined ? { since: 0, secret: about.secret } : undefined,
    conditions: conditionsOf(id, old),
    holds: holds.map((hold) => ({ target: '', ...hold })),
    pendingLockdown: isPending ? wanted : undefined,
    pendingReissue: owed,
    keyBeingCreated: intent,
    latest: dismissedAt ? { ...latest, dismiss: { incident: '', at: dismissedAt, result } } : { ...latest },
    outbox: outbox.map(upgradeEntry),
  };
}

export function upgradeRow(id: string, old: Format1Row): StoredFields {
  const { revision, lease, damage, mailbox, rollout, seen, remindedAt } = old;
  const common = { revision, lease, damage, conditions: conditionsOf(id, old) };
  const [kind] = isAccountName(id) ? [] : id.split(':');
  if (kind === 'channel')
    return { ...common, mailbox: mailbox && { ...mailbox, alerts: mailbox.alerts.map(upgradeAlert) } };
  if (kind === 'restart') return { ...common, rollout };
  if (kind === 'reader') return { ...common, seen };
  if (kind === 'sweep') return { ...common, sentAt: remindedAt?.message };
  return upgradeAccount(id, old);
}

/** The index listed a guarded account by a note that led to its row. */
export const GUARDED_NOTE_FIELD = 'row';

export function upgradeGuardedNote(pk: string, note: StoredFields): StoredFields {
  return { id: note[GUARDED_NOTE_FIELD], target: pk.slice('account#'.length) };
}

/** Where an account's row may be: under its first name, to which notes led from its present name and identifiers. */
export function earlierPlaces(name: string, identifiers: string[]): { ids: string[]; noteIds: string[] } {
  return { ids: [name], noteIds: [`name:${name}`, ...identifiers] };
}

/** For a row that does not say which account it is about. */
function guessAccount(policy: Policy, { id, key, target = '' }: Row): Account | undefined {
  const named = findAccount(policy, id);
  const owner = key?.owner ?? { channelIdentifier: target, userCode: target };
  if (named && (key || belongsTo({ owner }, named) !== false)) return named;
  return withAnyOf(policy, owner) ?? named;
}

/** Fills in what only the policy can say of a row that is still filed under a name. */
export function completeRow(policy: Policy, row: Row): Row {
  if (!isAccountName(row.id) || row.revision === 0) return row;
  const saysWhose = row.inPolicy !== undefined || row.removedAt !== undefined;
  const account = saysWhose ? accountWith(policy, row.target ?? '') : guessAccount(policy, row);
  if (!account) return row;

  const target = saysWhose ? (row.target ?? '') : targetId(account);
  // An account with no secret could not be unlocked, so it may be at work again. This keeps the sweep from emptying it.
  const isSpared = !row.lock && !account.secret && (row.status === 'locked' || row.status === 'contested');
  return {
    ...row,
    target,
    holds: row.holds.map((hold) => ({ ...hold, target: hold.target || target })),
    confirmedFor: row.confirmedFor ?? (row.confirmedAt === undefined ? undefined : namedIdentity(account)),
    lock: isSpared ? { at: row.confirmedAt ?? 0, sessionOutlivedKey: false } : row.lock,
  };
}

interface EarlierTable {
  readNotes(kind: 'renamed', ids: string[]): Promise<Map<string, z.infer<typeof renameSchema>>>;
  list(listing: string): Promise<Row[]>;
}

/** The rows to which no note leads, as after a rename that was not finished. Too slow for a lockdown. */
export async function unnotedRowIds(table: EarlierTable, names: string[]): Promise<string[]> {
  const [renames, ...listed] = await Promise.all([
    table.readNotes('renamed', names),
    table.list('locked'),
    table.list('wanted'),
  ]);
  const unmoved = [...renames.values()].flatMap(({ isPending, formerNames: [last] }) =>
    isPending && last ? last.name : [],
  );
  return [...unmoved, ...listed.flat().map(({ id }) => id)];
}

/** The builds that moved a renamed account's row left its history under each former name. */
export async function earlierHistories(
  table: EarlierTable,
  ids: string[],
): Promise<{ id: string; until: number }[]> {
  const renames = await table.readNotes('renamed', ids.filter(isAccountName));
  return [...renames.values()].flatMap(({ formerNames }) =>
    formerNames.map(({ name, until }) => ({ id: name, until })),
  );
}
