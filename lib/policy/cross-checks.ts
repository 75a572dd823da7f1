import { parseSecretId } from '../aws/secret-id.ts';
import { foldLabel } from '../util/account-label.ts';
import { keysOf } from '../util/lists.ts';
import { suggestion } from '../util/text.ts';
import { isAnywhere } from './addresses.ts';
import { CHANNEL_TYPES, MAX_OPEN_GROUPS, sourcesOf, traitsOf, TRIGGER_SOURCES } from './kinds.ts';
import type { Path, PolicyIssue } from './policy-error.ts';
import {
  GRAFANAS_OWN_ALERTS,
  missingForNewKey,
  openGroups,
  parseAlarmArn,
  type Channel,
  type ResponderPolicy,
  type Trigger,
} from './policy.ts';
import type { AccountEntry, GroupEntry, PolicyData } from './schema.ts';
import { SecretOwners, type SecretClash } from './secret-names.ts';

type Renewal = Pick<AccountEntry, 'rotateAfterDays' | 'expiresAfterDays'>;

/** AWS allows 50 on a secret, and a member's has ten of ours. */
const MAX_TAGS_BESIDE_OURS = 40;

function* periodFaults(periods: Renewal, sweep: PolicyData['sweep'], path: Path): Generator<PolicyIssue> {
  const { rotateAfterDays, expiresAfterDays } = periods;
  const overlap = `the overlap of ${sweep.overlapHours} hours`;
  if (rotateAfterDays && rotateAfterDays * 24 < sweep.overlapHours) {
    const message = `is shorter than ${overlap}, so keys would pile up. Lengthen it or shorten sweep.overlapHours`;
    yield { path: [...path, 'rotateAfterDays'], message };
  }
  const inUseHours = rotateAfterDays ? rotateAfterDays * 24 : sweep.overlapHours;
  const leastDays = Math.ceil((inUseHours + sweep.overlapHours + 2 * sweep.everyHours) / 24);
  if (expiresAfterDays && expiresAfterDays < leastDays) {
    const message = `leaves no time to renew the key and keep the old one for ${overlap}. Make it ${leastDays} or more`;
    yield { path: [...path, 'expiresAfterDays'], message };
  }
}

function* addressFaults(terms: GroupEntry, path: Path, owner: string): Generator<PolicyIssue> {
  if (!isAnywhere(terms.allowedIps)) return;

  const at = [...path, 'allowedIps'];
  if (terms.allowedIps?.length !== 1)
    yield { path: at, message: 'has anywhere beside addresses. Keep one or the other' };
  if (!terms.expiresAfterDays) {
    const message = `is anywhere, so a stolen key would work from any address, for ever. In the policy file, give the ${owner} expiresAfterDays too, such as 45`;
    yield { path: at, message };
  }
}

/** Whoever reads a group's keys may read all that is under its prefix, and a member may take any name there. */
function* openGroupFaults(file: PolicyData): Generator<PolicyIssue> {
  const groups = openGroups(file);
  if (groups.length > MAX_OPEN_GROUPS)
    yield { path: ['groups'], message: `may have at most ${MAX_OPEN_GROUPS} with a secretPrefix` };

  if (groups.length > 0 && Object.keys(file.stack.tags ?? {}).length > MAX_TAGS_BESIDE_OURS) {
    const message = `go on the members' secrets too, which have room for ${MAX_TAGS_BESIDE_OURS}`;
    yield { path: ['stack', 'tags'], message };
  }

  const others = [
    ...respondersWithPaths(file).map(([{ secret }]) => secret),
    ...(file.notifications.channels ?? []).map(({ secret }) => secret),
    ...(file.noon.proxySecret ? [file.noon.proxySecret] : []),
  ].map((secret) => parseSecretId(secret).name);

  for (const group of groups.slice(0, MAX_OPEN_GROUPS)) {
    const path = ['groups', group.name];
    if (!group.allowedIps)
      yield {
        path,
        message: 'is open, so it needs allowedIps: the key that a seller joins with is replaced',
      };
    yield* addressFaults(group, path, 'group');
    yield* periodFaults(group, file.sweep, path);

    const prefixes = groups.filter((other) => other !== group).map(({ secretPrefix }) => secretPrefix);
    const inside = [...others, ...prefixes].find((secret) => secret.startsWith(group.secretPrefix));
    if (inside !== undefined)
      yield {
        path: [...path, 'secretPrefix'],
        message: `holds ${inside} too. Give the group a folder of its own`,
      };
  }
}

function* accountFaults(account: AccountEntry, path: Path): Generator<PolicyIssue> {
  if (!account.channelIdentifier && !account.userCode) {
    yield { path, message: 'needs a channelIdentifier (it is in the key file) or a userCode' };
  }
  if (account.restart?.length && !account.secret)
    yield {
      path: [...path, 'restart'],
      message: 'is for a new key in the secret, so the account needs secret',
    };
  yield* addressFaults(account, path, 'account');
  const missing = missingForNewKey(account);
  const creating = {
    reissue: account.reissue === 'auto',
    rotateAfterDays: account.rotateAfterDays,
    expiresAfterDays: account.expiresAfterDays,
  };
  for (const [key, isSet] of Object.entries(creating)) {
    if (isSet && missing)
      yield { path: [...path, key], message: `is about new keys, so the account needs ${missing}` };
  }
}

/** `lock` takes either, so such a label could take the wrong shop down. */
function* labelFaults({ accounts }: PolicyData): Generator<PolicyIssue> {
  const names = new Set(Object.keys(accounts).map((name) => name.toLowerCase()));
  for (const [name, { label }] of Object.entries(accounts)) {
    const folded = label && foldLabel(label);
    if (folded && folded !== name.toLowerCase() && names.has(folded))
      yield { path: ['accounts', name, 'label'], message: "is another account's name. Choose another label" };
  }
}

function* channelFaults(channels: Channel[] = []): Generator<PolicyIssue> {
  for (const [index, { type, secret, chatId, topicId, baseUrl }] of channels.entries()) {
    const path = ['notifications', 'channels', index];
    if (CHANNEL_TYPES[type].needsChatId !== Boolean(chatId))
      yield { path, message: chatId ? 'has a chatId, which is for telegram alone' : 'needs a chatId' };
    if (topicId && !CHANNEL_TYPES[type].needsChatId)
      yield { path, message: 'has a topicId, which is for telegram alone' };
    if (baseUrl && CHANNEL_TYPES[type].isWebhook)
      yield { path, message: "has a baseUrl, but a webhook's whole address belongs in its secret" };
    if (
      channels
        .slice(0, index)
        .some((other) => other.secret === secret && other.chatId === chatId && other.topicId === topicId)
    )
      yield { path, message: 'is listed twice, and would hear everything twice' };
  }
}

function* triggerFaults(
  trigger: Trigger,
  names: Record<'accounts' | 'groups', Set<string>>,
  path: Path,
): Generator<PolicyIssue> {
  if (sourcesOf(trigger).length !== 1) {
    yield { path, message: `needs exactly one of ${keysOf(TRIGGER_SOURCES).join(', ')}` };
  }
  if (trigger.accounts.length + trigger.groups.length === 0)
    yield { path, message: 'needs accounts or groups' };
  for (const kind of ['accounts', 'groups'] as const) {
    for (const [index, name] of trigger[kind].entries()) {
      if (names[kind].has(name)) continue;
      const message = `"${name}" is not among the policy's ${kind}.${suggestion(name, names[kind])}`;
      yield { path: [...path, kind, index], message };
    }
  }
  if (trigger.accountFrom && !traitsOf(trigger)?.takesAccountFrom) {
    const sources = keysOf(TRIGGER_SOURCES).filter((source) => TRIGGER_SOURCES[source].takesAccountFrom);
    yield { path: [...path, 'accountFrom'], message: `works with ${sources.join(' and ')} only` };
  }
  const settings = sourcesOf(trigger).map((source) => trigger[source]);
  if (settings.some((name) => typeof name === 'string' && name.endsWith('*')) && !trigger.accountFrom) {
    yield {
      path,
      message: 'matches many names with *, so it needs accountFrom to say which account each is for',
    };
  }
  if (GRAFANAS_OWN_ALERTS.includes(trigger.alert ?? '')) {
    yield {
      path: [...path, 'alert'],
      message: "is one of Grafana's own alerts, which never fire a trigger. Name your rule",
    };
  }
  if (trigger.alarm?.startsWith('arn:') && !parseAlarmArn(trigger.alarm)) {
    yield {
      path: [...path, 'alarm'],
      message: 'must look like arn:aws:cloudwatch:REGION:ACCOUNT:alarm:NAME',
    };
  }
}

function listedBy({ accounts, groups }: Trigger, file: PolicyData): AccountEntry[] {
  return Object.entries(file.accounts).flatMap(([name, account]) =>
    accounts.includes(name) || account.groups.some((group) => groups.includes(group)) ? account : [],
  );
}

function respondersWithPaths(file: PolicyData): [ResponderPolicy, Path][] {
  const own = (['groups', 'accounts'] as const).flatMap((section) =>
    Object.entries<GroupEntry>(file[section]).flatMap(([name, { responder }]): [ResponderPolicy, Path][] =>
      responder ? [[responder, [section, name, 'responder']]] : [],
    ),
  );
  return [[file.responder, ['responder']], ...own];
}

/** Each secret with its path and, where another has it too, that other's owner. */
export function* secretClashes(file: PolicyData): Generator<SecretClash & { path: Path }> {
  const owners = new SecretOwners();
  for (const secret of new Set(respondersWithPaths(file).map(([responder]) => responder.secret)))
    owners.claim(secret, 'a responder');
  const others: [string | undefined, string, Path][] = [
    [file.noon.proxySecret, 'the proxy', ['noon', 'proxySecret']],
    ...[...new Set(file.notifications.channels?.map(({ secret }) => secret))].map(
      (secret): (typeof others)[number] => [secret, 'a channel', ['notifications', 'channels']],
    ),
    ...Object.entries(file.accounts).map(([name, { secret }]): (typeof others)[number] => [
      secret,
      `the account "${name}"`,
      ['accounts', name, 'secret'],
    ]),
  ];
  for (const [secret, owner, path] of others) {
    const clash = secret && owners.claim(secret, owner);
    if (clash) yield { ...clash, path };
  }
}

/** What is wrong between values that are each right alone. */
export function* contradictions(file: PolicyData, accountNames: string[]): Generator<PolicyIssue> {
  const owners = new Map<string, string>();
  const settings = new Map<string, string>();
  for (const [responder, path] of respondersWithPaths(file)) {
    yield* periodFaults(responder, file.sweep, path);
    if (responder.egressIps?.some((address) => address.includes('/'))) {
      yield { path: [...path, 'egressIps'], message: 'must list single addresses, not ranges' };
    }
    const { secret, rotateAfterDays, expiresAfterDays, egressIps = file.responder.egressIps } = responder;
    const setting = JSON.stringify([rotateAfterDays, expiresAfterDays, egressIps]);
    if ((settings.get(secret) ?? setting) !== setting) {
      yield {
        path,
        message: 'shares its secret with another responder, so its periods and egressIps must match',
      };
    }
    settings.set(secret, setting);
  }
  for (const [name, account] of Object.entries(file.accounts)) {
    const path = ['accounts', name];
    yield* accountFaults(account, path);
    yield* periodFaults(account, file.sweep, path);
    const unique = {
      channelIdentifier: account.channelIdentifier?.toLowerCase(),
      userCode: account.userCode?.toLowerCase(),
    };
    for (const [key, value] of Object.entries(unique)) {
      const owner = value && owners.get(`${key} ${value}`);
      if (owner) yield { path: [...path, key], message: `already belongs to ${owner}. Each needs its own` };
      else if (value) owners.set(`${key} ${value}`, `the account "${name}"`);
    }
  }
  for (const { path, owner, isCertain } of secretClashes(file))
    if (isCertain) yield { path, message: `already belongs to ${owner}. Each needs its own` };
  yield* openGroupFaults(file);
  yield* labelFaults(file);
  yield* channelFaults(file.notifications.channels);
  const open = openGroups(file).map(({ name }) => name);
  const groups = new Set([...Object.values(file.accounts).flatMap((account) => account.groups), ...open]);
  const names = { accounts: new Set(accountNames), groups };
  for (const [index, trigger] of file.triggers.entries())
    yield* triggerFaults(trigger, names, ['triggers', index]);
  for (const [index, trigger] of file.triggers.entries()) {
    const isClosed = !trigger.groups.some((group) => open.includes(group));
    const listed = trigger.secretRead && isClosed ? listedBy(trigger, file) : [];
    if (listed.length > 0 && listed.every(({ secret }) => !secret))
      yield { path: ['triggers', index], message: 'watches secrets, but none of its accounts has one' };
  }
  if ((file.stack.subnetIds.length === 0) !== (file.stack.securityGroupIds.length === 0)) {
    yield { path: ['stack'], message: 'needs both subnetIds and securityGroupIds, or neither' };
  }
}
