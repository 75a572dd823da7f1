import { KEY_ID_PREFIX } from '../key-files/key-traces.ts';
import { listNames, suggestion } from '../util/text.ts';
import { isAnywhere, isPlainIpv4 } from './addresses.ts';
import { secretClashes } from './cross-checks.ts';
import { traitsOf } from './kinds.ts';
import type { PolicyIssue } from './policy-error.ts';
import type { Trigger } from './policy.ts';
import type { PolicyData } from './schema.ts';

const UNUSUAL_ADDRESS = 'holds a range or IPv6, which Noon may refuse';

/** Where a trigger's events arise, if its ARN says. */
function originOf({ alarm, securityHubAction }: Trigger): { region: string; owner: string } | undefined {
  const [, region, owner] = /^arn:[^:]+:[^:]+:([^:]+):([^:]+):/.exec(alarm ?? securityHubAction ?? '') ?? [];
  return region && owner ? { region, owner } : undefined;
}

/** What a trigger needs, beside the stack, before it can fire. `region` is the stack's, where that is known. */
export function missingRoute(trigger: Trigger, region: string | undefined): string | undefined {
  const origin = originOf(trigger)?.region;
  if (origin && origin !== region) {
    const unless = region ? `and the stack in ${region}, so` : 'so unless the stack is too,';
    const rule = trigger.eventBridge ? '' : ', and eventBridge: true';
    return `is in ${origin}, ${unless} it needs a rule there that forwards its events${rule}. See "Other regions and accounts" in \`noon-lockdown manual triggers\``;
  }
  return trigger.eventBridge || !traitsOf(trigger)?.eventBridgeSource
    ? undefined
    : 'has eventBridge: false, so it needs a rule of your own. See "Your own EventBridge rule" in `noon-lockdown manual triggers`';
}

function identifierDoubt(text: string): string | undefined {
  const cure = "Copy channel_identifier from the account's key file";
  if (/^PRJ\d+$/i.test(text)) return `is a project code, so a lockdown would find no account. ${cure}`;
  if (text.startsWith(KEY_ID_PREFIX)) return `is a key id, so a lockdown would find no account. ${cure}`;
  return /[A-Z]/.test(text) ? `has capital letters, and Noon may not find it so. ${cure}` : undefined;
}

function* groupWarnings({ groups, accounts, triggers }: PolicyData): Generator<PolicyIssue> {
  const used = new Set(Object.values(accounts).flatMap((account) => account.groups));

  for (const [name, { secretPrefix, allowedIps }] of Object.entries(groups)) {
    const path = ['groups', name];
    if (!secretPrefix) {
      const message = `has no account, so its settings do nothing.${suggestion(name, used)}`;
      if (!used.has(name)) yield { path, message };
      continue;
    }

    if (triggers.length > 0 && !triggers.some((trigger) => trigger.groups.includes(name)))
      yield { path, isChoice: true, message: 'is in no trigger, so only a person can lock its members' };
    if (isAnywhere(allowedIps))
      yield {
        path: [...path, 'allowedIps'],
        isChoice: true,
        message: "is anywhere: its members' keys have no IP lock",
      };
    else if (allowedIps?.every(isPlainIpv4) === false)
      yield { path: [...path, 'allowedIps'], message: UNUSUAL_ADDRESS };
  }
}

/** What is allowed, yet may not do what its writer hopes. */
export function* policyWarnings(file: PolicyData, region: string | undefined): Generator<PolicyIssue> {
  for (const { path, owner } of secretClashes(file))
    yield {
      path,
      kind: 'clash',
      message: `may be the secret of ${owner}, if one ends in the six characters that AWS adds. Write both as full ARNs`,
    };
  if (file.responder.egressIps && file.stack.subnetIds.length === 0 && !file.noon.proxySecret) {
    const message =
      'is set without stack.subnetIds or noon.proxySecret, so the functions have no fixed address';
    yield { path: ['responder', 'egressIps'], message };
  }
  if (file.notifications.emails.length === 0 && file.notifications.format === 'text') {
    yield {
      path: ['notifications'],
      isChoice: true,
      message: file.notifications.channels?.length
        ? 'has no emails, so nobody hears of a channel that is down'
        : 'has no emails, so nobody is told unless you subscribe them yourself',
    };
  }
  const [unlockable] =
    Object.entries(file.accounts).find(([, account]) => account.secret && !account.allowedIps) ?? [];
  if (unlockable)
    yield {
      path: ['accounts', unlockable],
      isChoice: true,
      message: 'has no allowedIps, so it cannot be given a new key',
    };
  const open = Object.keys(file.accounts).filter((name) => isAnywhere(file.accounts[name]?.allowedIps));
  if (open[0])
    yield {
      path: ['accounts', open[0], 'allowedIps'],
      isChoice: true,
      message: `is anywhere: new keys of ${listNames(open)} have no IP lock`,
    };
  for (const [name, account] of Object.entries(file.accounts)) {
    for (const key of ['channelIdentifier', 'userCode'] as const) {
      const message = identifierDoubt(account[key] ?? '');
      if (message) yield { path: ['accounts', name, key], message };
    }
    if (!isAnywhere(account.allowedIps) && account.allowedIps?.every(isPlainIpv4) === false) {
      yield {
        path: ['accounts', name, 'allowedIps'],
        message: UNUSUAL_ADDRESS,
      };
    }
  }
  yield* groupWarnings(file);

  for (const [index, trigger] of file.triggers.entries()) {
    if (trigger.secretRead?.allow.length === 0 && trigger.mode === 'enforce')
      yield {
        path: ['triggers', index],
        message: "allows no reader, so the application's own read would lock it",
      };

    const message = missingRoute(trigger, region);
    if (message) yield { path: ['triggers', index], message };
    if (trigger.mode === 'observe')
      yield { path: ['triggers', index, 'mode'], isChoice: true, message: 'is observe: it revokes nothing' };
  }
}
