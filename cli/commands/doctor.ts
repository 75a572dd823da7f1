import { countQueued, countSubscribers } from '../../lib/aws/wiring.ts';
import { isCritical, NO_ACCOUNT, type Result } from '../../lib/core/report.ts';
import { count } from '../../lib/core/text.ts';
import { listNames } from '../../lib/policy/changes.ts';
import { findAccount } from '../../lib/policy/policy.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { checkAlarms } from '../doctor/alarms.ts';
import { attempt, grouped, type Finding } from '../doctor/finding.ts';
import { checkRoutes } from '../doctor/routes.ts';
import { checkTrail } from '../doctor/trail.ts';
import { driftOf, localPolicy } from '../local-policy.ts';
import { summarize } from '../print-report.ts';
import { EXIT, print, printJson, printTable, showProgress, type GlobalOptions } from '../terminal.ts';

function toFinding(kind: string, result: Result): Finding {
  const check = result.account === NO_ACCOUNT ? kind : `${kind} ${result.account}`;
  if (result.outcome === 'failed')
    return { check, status: 'failed', detail: result.error, cure: result.cure };
  const isWarning =
    ['postponed', 'reminded'].includes(result.outcome) || 'check' in result || isCritical(result);
  return {
    check,
    status: isWarning ? 'warning' : 'ok',
    detail: summarize('heartbeat', result),
  };
}

async function checkLogins(stack: DeployedStack): Promise<Finding[]> {
  const { results } = await stack.invoke('lockdown', { action: 'heartbeat' });
  // A heartbeat also tries again the lockdowns that have not succeeded.
  const kindOf = ({ account }: Result): string =>
    account === NO_ACCOUNT ? 'ledger' : findAccount(stack.policy, account) ? 'lockdown' : 'login';
  return results.map((result) => toFinding(kindOf(result), result));
}

async function checkSecrets(stack: DeployedStack, probe: boolean): Promise<Finding[]> {
  const { results } = await stack.invoke('reissue', {
    action: 'diagnose',
    probe,
    requestedBy: await stack.caller,
  });
  const findings = results.map((result) => toFinding(result.step ?? 'secrets', result));
  const unproven: Finding = {
    check: 'owner role',
    status: 'warning',
    detail: 'A login does not prove the right to remove keys.',
    cure: 'Run `noon-lockdown doctor --probe`.',
  };
  return probe ? findings : [...findings, unproven];
}

async function checkSubscribers({ aws, info }: DeployedStack): Promise<Finding[]> {
  const check = 'notifications';
  const { confirmed, pending } = await countSubscribers(aws, info.notificationTopicArn);
  if (confirmed > 0) return [{ check, status: 'ok', detail: `${count(confirmed, 'confirmed subscriber')}.` }];
  const cure =
    pending > 0
      ? 'Click the link in the confirmation e-mail from AWS.'
      : 'Add notifications.emails to the policy and deploy.';
  return [
    {
      check,
      status: 'failed',
      detail: 'The topic has no confirmed subscriber, so nobody would be told.',
      cure,
    },
  ];
}

async function checkQueue({ aws }: DeployedStack, url: string): Promise<Finding[]> {
  const check = `queue ${url.split('/').at(-1)}`;
  const waiting = await countQueued(aws, url);
  if (waiting === 0) return [{ check, status: 'ok', detail: 'Empty.' }];
  return [
    {
      check,
      status: 'failed',
      detail: `It holds ${count(waiting, 'event')} that never got through.`,
      cure: 'Read them, lock what still needs it, then purge the queue (docs/recovery.md).',
    },
  ];
}

function checkModes({ policy: { triggers } }: DeployedStack): Finding[] {
  const observing = triggers.filter(({ mode }) => mode === 'observe').length;
  if (triggers.length > 0 && observing === 0) return [];
  const detail =
    observing > 0
      ? `${observing} of ${count(triggers.length, 'trigger')} only observe, and would revoke nothing.`
      : 'There is none: only a person can fire it.';
  return [
    {
      check: 'triggers',
      status: 'warning',
      detail,
      cure: 'Give the policy a trigger with `mode: enforce`, and deploy.',
    },
  ];
}

async function checkLocalPolicy(stack: DeployedStack): Promise<Finding[]> {
  const detail = driftOf(await localPolicy(), stack.policy);
  return detail
    ? [{ check: 'policy', status: 'warning', detail, cure: 'See how with `noon-lockdown deploy --dry-run`.' }]
    : [];
}

/** Noon has no call that looks an account up, so only a key shows that an identifier is right. */
function checkUnverified({ policy }: DeployedStack): Finding[] {
  const accounts = policy.accounts.filter(({ secret }) => !secret).map(({ name }) => name);
  if (accounts.length === 0) return [];
  const detail = `Could not verify the identifier of ${count(accounts.length, 'account')} with no secret: ${listNames(accounts)}.`;
  return [
    {
      check: 'identifiers',
      status: 'warning',
      detail,
      cure: 'Compare them with the portal, or give each a secret and enrol its key.',
      accounts,
    },
  ];
}

function checkKeepEmpty({ policy }: DeployedStack): Finding[] {
  if (policy.lockdown.keepEmpty) return [];
  return [
    {
      check: 'keepEmpty',
      status: 'warning',
      detail: "It is off, so nothing removes a key that a thief's session makes in a locked account.",
      cure: 'Set `lockdown: { keepEmpty: true }` in the policy, and deploy. First `unlock` any locked account that is at work again.',
    },
  ];
}

export async function examine(stack: DeployedStack, probe: boolean): Promise<Finding[]> {
  showProgress('Checking...');
  const checks = await Promise.all([
    attempt('login', () => checkLogins(stack)),
    attempt('secrets', () => checkSecrets(stack, probe)),
    checkAlarms(stack),
    attempt('routes', () => checkRoutes(stack), 'warning'),
    attempt('policy', () => checkLocalPolicy(stack), 'warning'),
    attempt('trail', () => checkTrail(stack)),
    attempt('notifications', () => checkSubscribers(stack)),
    ...stack.info.failureQueueUrls.map((url) => attempt('queue', () => checkQueue(stack, url))),
  ]);
  showProgress('');
  return [...checks.flat(), ...checkUnverified(stack), ...checkModes(stack), ...checkKeepEmpty(stack)];
}

export async function doctor(options: GlobalOptions & { probe?: boolean }): Promise<number> {
  const findings = await examine(await DeployedStack.open(options), options.probe ?? false);
  const failures = findings.filter(({ status }) => status === 'failed').length;
  if (options.json) printJson({ ready: failures === 0, findings });
  else {
    const explain = ({ detail, cure }: Finding): string =>
      cure ? `${detail.replace(/\.?$/, '.')} ${cure}` : detail;
    printTable(
      ['STATUS', 'CHECK', 'DETAIL'],
      grouped(findings).map((finding) => [finding.status, finding.check, explain(finding)]),
    );
    print(failures === 0 ? 'No check failed.' : `NOT ready: ${count(failures, 'check')} failed.`);
  }
  return failures === 0 ? EXIT.ok : EXIT.notWell;
}
