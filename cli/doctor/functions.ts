// The checks that the stack's own functions run.
import { needsPerson, NO_ACCOUNT, type Result } from '../../lib/core/report.ts';
import { responderRowName } from '../../lib/core/row.ts';
import type { HelperName } from '../../lib/core/stack-names.ts';
import { ago, DAY } from '../../lib/core/time.ts';
import { allResponders, findAccount } from '../../lib/policy/policy.ts';
import type { DeployedStack } from '../deployed-stack.ts';
import { summarize } from '../print-report.ts';
import { describeVersions, isNewerThanCommand, VERSION, versionOf } from '../version.ts';
import type { CheckResult } from './check.ts';

function toCheckResult(kind: string, result: Result): CheckResult {
  const check = result.account === NO_ACCOUNT ? kind : `${kind} ${result.account}`;
  if (result.outcome === 'failed')
    return { check, status: 'failed', detail: result.error, cure: result.cure };
  const isWarning =
    ['postponed', 'reminded'].includes(result.outcome) || 'check' in result || needsPerson(result);
  return {
    check,
    status: isWarning ? 'warning' : 'ok',
    detail: summarize('heartbeat', result),
  };
}

export async function checkLogins(stack: DeployedStack): Promise<CheckResult[]> {
  const { results } = await stack.invoke('lockdown', { action: 'heartbeat' });
  // A heartbeat also tries again the lockdowns that have not succeeded.
  const kindOf = ({ account }: Result): string =>
    account === NO_ACCOUNT ? 'ledger' : findAccount(stack.policy, account) ? 'lockdown' : 'login';
  return results.map((result) => toCheckResult(kindOf(result), result));
}

/** When the only responder's latest probe passed, if it did. */
async function lastProbe({ policy, ledger }: DeployedStack): Promise<number | undefined> {
  if (allResponders(policy).length > 1) return undefined;
  // Whoever may not read the history is sent to the probe itself.
  const entries = await ledger.history(responderRowName(policy.responder.secret), 10).catch(() => []);
  const probe = entries.find(({ action }) => action === 'probe');
  return probe?.result.outcome === 'healthy' ? probe.at : undefined;
}

async function checkOwnerRole(stack: DeployedStack): Promise<CheckResult> {
  const [check, at = 0] = ['owner role', await lastProbe(stack)];
  if (Date.now() - at < DAY)
    return { check, status: 'ok', detail: `A probe showed the right to remove keys ${ago(at, Date.now())}.` };
  const detail = 'A login does not prove the right to remove keys.';
  return { check, status: 'warning', detail, cure: 'Run `noon-lockdown doctor --probe`.' };
}

export async function checkSecrets(stack: DeployedStack, probe: boolean): Promise<CheckResult[]> {
  const { results } = await stack.invoke('reissue', {
    action: 'diagnose',
    probe,
    requestedBy: await stack.caller,
  });
  const findings = results.map((result) => toCheckResult(result.step ?? 'secrets', result));
  return probe ? findings : [...findings, await checkOwnerRole(stack)];
}

export async function checkHelper(
  stack: DeployedStack,
  name: HelperName,
  probe = false,
): Promise<CheckResult[]> {
  const { accounts, notifications } = stack.policy;
  const isUsed =
    name === 'channels' ? notifications.channels?.length : accounts.some(({ restart }) => restart?.length);
  const { results = [] } = isUsed ? await stack.invoke(name, { action: 'diagnose', probe }) : {};
  return results.map((result) => toCheckResult(name, result));
}

export function checkVersion({ info }: DeployedStack): CheckResult {
  const deployed = versionOf(info);
  const detail = describeVersions(deployed);
  if (deployed === VERSION) return { check: 'version', status: 'ok', detail };
  const cure = isNewerThanCommand(deployed)
    ? `Install ${deployed} here.`
    : 'Upgrade the stack with `noon-lockdown deploy`.';
  return { check: 'version', status: 'warning', detail, cure };
}
