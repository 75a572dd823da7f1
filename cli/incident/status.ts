import { InvalidArgumentError } from '@commander-js/extra-typings';
import { ledgerFacts } from '../../lib/keys/gather.ts';
import { faultsOf, openIncidentsOf, type Fault } from '../../lib/ledger/conditions.rules.ts';
import type { Facts } from '../../lib/ledger/facts.rules.ts';
import type { Row } from '../../lib/ledger/row-schema.ts';
import { isKeptEmpty } from '../../lib/ledger/row.ts';
import { hasCondition } from '../../lib/ledger/transitions/conditions.ts';
import { rowNamesOf } from '../../lib/policy/managed-secret.ts';
import { hasAccessEnded, labelsIn, openGroups } from '../../lib/policy/policy.ts';
import type { LabelFinder } from '../../lib/util/account-label.ts';
import { groupBy } from '../../lib/util/lists.ts';
import { count, listNames } from '../../lib/util/text.ts';
import { ago, DAY, isoTime } from '../../lib/util/time.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { BY_KEY, collect, collectList, keyFileOption } from '../shared/flags.ts';
import { namesFor } from '../shared/key-owner.ts';
import { folded, printColumns, printTable } from '../shared/tables.ts';
import { EXIT, print, printJson, say } from '../shared/terminal.ts';

const STATES = ['active', 'revoking', 'failed', 'contested', 'locked', 'ended'];

function collectStates(value: string, earlier: string[] = []): string[] {
  if (value.split(',').every((state) => STATES.includes(state))) return collectList(value, earlier);
  throw new InvalidArgumentError(`Choose from ${STATES.join(', ')}.`);
}

const flags = defineFlags((command) =>
  command
    .argument('[accounts...]', `${BY_KEY}; by default, all`)
    .addOption(keyFileOption())
    .option('--state <state>', 'only accounts in this state; may be repeated', collectStates)
    .option('--group <name>', 'only accounts of this group; may be repeated', collect)
    .option('--identifiers', 'show what revoke-all needs to name each account'),
);
type StatusOptions = OptionsOf<typeof flags>;

const BELIEF =
  "These states are the ledger's belief, since Noon cannot list keys. It does not know of revoke-all, or of what was done in the portal.";

const MAX_DETAILED = 10;

type ShownFault = Pick<Fault, 'code' | 'level' | 'message' | 'cure'>;

interface AccountStatus {
  account: string;
  label?: string;
  state: Row['status'] | 'ended';
  groups: string[];
  channelIdentifier?: string;
  userCode?: string;
  secret?: string;
  /** Of a member: the seller's own project. */
  projectCode?: string;
  keyId?: string;
  keyAgeDays?: number;
  expiresAt?: string;
  /** Absent when unknown, as for a key made in the portal. Empty when the key has no lock. */
  allowedIps?: string[];
  /** When Noon last bore the state out: a login with the key, or an account found empty. */
  evidenceAt?: string;
  faults: ShownFault[];
  notes: string[];
}

function evidenceOf(row: Row, isResponder: boolean, now: number): { at?: number; note?: string } {
  if (isResponder) return { note: "the kill switch's own key, which doctor tests" };
  if (row.status === 'locked') {
    const at = row.confirmedAt;
    return {
      at,
      note: at === undefined ? 'not known when it was last empty' : `found empty ${ago(at, now)}`,
    };
  }
  if (row.status !== 'active') return {};
  const { workedAt: at, refusedAt = 0 } = row.key?.revoked ? {} : (row.key ?? {});
  if (refusedAt > (at ?? 0))
    return { note: `believed active, but Noon refused its key ${ago(refusedAt, now)}` };
  return {
    at,
    note: `believed active; ${at === undefined ? 'we have not logged in with its key' : `key last worked ${ago(at, now)}`}`,
  };
}

const isUrgent = ({ level, code }: ShownFault): boolean => level === 'critical' || code === 'intruder-sign';

/** `ownAccount` is the row of a responder's own service account, which has no line of its own. */
function statusOf(facts: Facts, ownAccount: Row | undefined): AccountStatus {
  const { name, account, managed, row, now, policy } = facts;
  const key = row.key?.revoked ? undefined : row.key;
  const hasEnded = account !== undefined && hasAccessEnded(account, now);
  const all = ownAccount ? [facts, { name, now, policy, row: ownAccount, stored: ownAccount }] : [facts];
  const faults = all.flatMap((one) => [...openIncidentsOf(one), ...faultsOf(one)]);
  const evidence = evidenceOf(row, !account, now);
  const { pendingLockdown } = row;
  const notes = [
    ...faults.map((fault) => (isUrgent(fault) ? `CRITICAL: ${fault.message}` : fault.message)),
    faults.some(({ code }) => code === 'intruder-sign') && `\`dismiss ${name}\` ends that`,
    faults.some(({ code }) => code === 'unrestricted-key') && `\`renew ${name}\` mends that`,
    evidence.note,
    row.status === 'locked' && !isKeptEmpty(policy, row) && "not kept empty, so a thief's new key would live",
    pendingLockdown && `lockdown is tried again until ${isoTime(pendingLockdown.until)}`,
    managed && !row.key && row.status === 'active' && 'no key seen yet',
    !account && row.key?.revoked && 'its key is revoked',
    key?.ageUnknown && 'age counts from first sight',
    hasCondition(row, 'breaker-open') && 'automatic re-issue is held',
    row.pendingReissue && 're-issue pending',
    hasCondition(row, 'secret-exposed') && 'a stranger has read its secret, so no re-issue is automatic',
    hasCondition(row, 'leaving') && 'being removed',
    row.formerKeys.length > 0 && `${count(row.formerKeys.length, 'older key')} not yet removed`,
    row.orphans.length > 0 &&
      `${count(row.orphans.length, 'key')} may exist at Noon that nobody holds: look in the portal, then \`forget-orphans ${name}\``,
    account?.revokeAt && `access ${hasEnded ? 'ran out' : 'ends'} ${isoTime(account.revokeAt)}`,
  ];
  return {
    account: name,
    label: account?.label,
    state: hasEnded && row.status === 'locked' ? 'ended' : row.status,
    groups: account?.groups ?? [],
    channelIdentifier: account?.channelIdentifier,
    userCode: account?.userCode,
    secret: managed?.secret,
    projectCode: account?.member?.projectCode,
    keyId: key?.id,
    keyAgeDays: key && Math.max(0, Math.floor((now - key.since) / DAY)),
    expiresAt: key?.expiresAt === undefined ? undefined : isoTime(key.expiresAt),
    allowedIps: key?.addresses,
    evidenceAt: evidence.at === undefined ? undefined : isoTime(evidence.at),
    faults: faults.map(({ code, level, message, cure }) => ({ code, level, message, cure })),
    notes: notes.filter((note) => typeof note === 'string'),
  };
}

function toCells({
  account,
  state,
  groups,
  keyId,
  keyAgeDays,
  expiresAt,
  allowedIps,
  notes,
}: AccountStatus): string[] {
  const unknown = keyId ? 'unknown' : '-';
  const age = keyAgeDays === undefined ? '-' : count(keyAgeDays, 'day');
  const expiry = expiresAt?.slice(0, 10) ?? (allowedIps ? 'never' : unknown);
  return [
    account,
    state,
    age,
    expiry,
    allowedIps ? allowedIps.join(' ') || 'none' : unknown,
    groups.join(' ') || '-',
    notes.join('; ') || '-',
  ];
}

/** Lower is more urgent. */
function urgencyOf({ state, faults }: AccountStatus): number {
  if (['revoking', 'failed', 'contested'].includes(state)) return 0;
  if (faults.some(isUrgent)) return 1;
  return state === 'locked' ? 2 : faults.length > 0 ? 3 : 4;
}

/** As `revoke-all` takes it. */
function flagOf({ channelIdentifier, userCode }: AccountStatus): string {
  return userCode
    ? `--user-code ${userCode}`
    : channelIdentifier
      ? `--channel-identifier ${channelIdentifier}`
      : '-';
}

/** For a person: the key's details are given only when a few accounts are asked for. */
async function printForTerminal(
  accounts: AccountStatus[],
  { identifiers }: StatusOptions,
  labelOf: LabelFinder,
): Promise<void> {
  const rowOf = (one: AccountStatus): string[] => {
    const [account = '', state = '', age = '', expiry, addresses, groups] = toCells(one);
    const { secret = '-', projectCode: project = '-' } = one;
    const details = Object.entries({
      expires: expiry,
      'IP lock': addresses,
      groups,
      secret,
      project,
    }).flatMap(([label, value]) =>
      accounts.length > MAX_DETAILED || value === '-' ? [] : `${label}: ${value}`,
    );
    const notes = one.notes.map((note) => note.replace(/^believed active; /, ''));
    return identifiers
      ? [account, state, flagOf(one)]
      : [account, state, age, [...notes, ...details].join('; ')];
  };
  const sorted = accounts.toSorted((a, b) => urgencyOf(a) - urgencyOf(b));
  await printColumns(
    identifiers ? ['ACCOUNT', 'STATE', 'FOR REVOKE-ALL'] : ['ACCOUNT', 'STATE', 'KEY AGE', 'NOTES'],
    sorted.map(rowOf),
    labelOf,
  );
  const guarded = sorted.filter((one) => flagOf(one) !== '-');
  const totals = [...groupBy(guarded, ({ state }) => state)].map(
    ([state, some]) => `${some.length} ${state}`,
  );
  const urgent = sorted.filter((one) => urgencyOf(one) < 2).map(({ account }) => account);
  const lines = [
    BELIEF,
    `${count(guarded.length, 'account')}${totals.length > 0 ? `: ${totals.join(', ')}` : ''}.`,
    urgent.length > 0 && `NEEDS A PERSON: ${listNames(urgent)}`,
  ];
  print('');
  for (const line of lines) if (line) print(folded(line));
}

async function status(names: string[], options: StatusOptions): Promise<number> {
  const stack = await DeployedStack.open(options, (options.group ?? options.keyFile) ? [] : names);
  const inGroups =
    options.group && new Set((await stack.select({ groups: options.group })).map(({ name }) => name));
  const keyHolders = (await stack.keyHolders(await namesFor(stack, names, options))).filter(
    ({ name }) => inGroups?.has(name) ?? true,
  );
  const rows = await stack.ledger.readMany(keyHolders.flatMap(rowNamesOf));
  const accounts = keyHolders
    .map((keyHolder) =>
      statusOf(ledgerFacts(stack, keyHolder, rows), rows.get(rowNamesOf(keyHolder)[1] ?? '')),
    )
    .filter(({ state }) => options.state?.includes(state) ?? true);
  if (accounts.length === 0) say('No account matches.');
  if (options.json) printJson({ accounts, basis: BELIEF });
  else if (process.stdout.isTTY) await printForTerminal(accounts, options, labelsIn(stack.policy));
  else {
    const hasOpenGroups = openGroups(stack.policy).length > 0;
    const head = [
      'ACCOUNT',
      'STATE',
      'KEY AGE',
      'EXPIRES',
      'IP LOCK',
      'GROUPS',
      'NOTES',
      ...(options.identifiers ? ['FOR REVOKE-ALL'] : []),
      ...(hasOpenGroups ? ['SECRET', 'PROJECT'] : []),
    ];
    const rowOf = (one: AccountStatus): string[] => [
      ...toCells(one),
      ...(options.identifiers ? [flagOf(one)] : []),
      ...(hasOpenGroups ? [one.secret ?? '-', one.projectCode ?? '-'] : []),
    ];
    await printTable(head, accounts.map(rowOf), labelsIn(stack.policy));
    say(BELIEF);
  }
  return EXIT.ok;
}

export const command = defineCommand({
  summary: "show each account's state and key",
  flags,
  examples: ['status', 'status --state failed --state contested', 'status shop --identifiers'],
  run: status,
});
