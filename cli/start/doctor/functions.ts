// The checks that the stack's own functions run.
import type { HelperName } from '../../../lib/aws/stack-names.ts';
import { needsPerson, NO_ACCOUNT, type Result } from '../../../lib/ledger/report.ts';
import { allTerms, findAccount, openGroups } from '../../../lib/policy/policy.ts';
import type { DeployedStack } from '../../shared/deployed-stack.ts';
import { summarize } from '../../shared/print-report.ts';
import { describeVersions, isNewerThanCommand, VERSION } from '../../shared/version.ts';
import type { CheckResult } from './check.ts';

function toCheckResult(kind: string, result: Result): CheckResult {
  const check = result.account === NO_ACCOUNT ? kind : `${kind} ${result.account}`;
  if (result.outcome === 'failed')
    return { check, status: 'failed', detail: result.error, cure: result.cure, code: result.code };
  const isWarning =
    ['noted', 'postponed', 'reminded'].includes(result.outcome) || 'check' in result || needsPerson(result);
  return {
    check,
    status: isWarning ? 'warning' : 'ok',
    detail: summarize('heartbeat', result),
    code: 'check' in result ? result.check : undefined,
  };
}

export async function checkLogins(stack: DeployedStack): Promise<CheckResult[]> {
  const { results } = await stack.invoke('lockdown', { action: 'heartbeat' });
  // A heartbeat also tries again the lockdowns that have not succeeded. The owner role has a check of its own.
  const kindOf = ({ account }: Result): string =>
    account === NO_ACCOUNT ? 'ledger' : findAccount(stack.policy, account) ? 'lockdown' : 'login';
  return results
    .filter(({ step }) => step !== 'owner role')
    .map((result) => toCheckResult(kindOf(result), result));
}

export async function checkSecrets(stack: DeployedStack, probe: boolean): Promise<CheckResult[]> {
  const { results } = await stack.invoke('reissue', {
    action: 'diagnose',
    probe,
    requestedBy: await stack.caller,
  });
  return results.map((result) => toCheckResult(result.step ?? 'secrets', result));
}

export async function checkHelper(
  stack: DeployedStack,
  name: HelperName,
  probe = false,
): Promise<CheckResult[]> {
  const { policy } = stack;
  const isUsed =
    name === 'channels'
      ? policy.notifications.channels?.length
      : allTerms(policy).some(({ restart }) => restart?.length);
  const { results = [] } = isUsed ? await stack.invoke(name, { action: 'diagnose', probe }) : {};
  return results.map((result) => toCheckResult(name, result));
}

export async function checkJoining(stack: DeployedStack): Promise<CheckResult[]> {
  if (openGroups(stack.policy).length === 0) return [];

  const { results } = await stack.invoke('accounts', { action: 'heartbeat' });
  return results.map((result) => toCheckResult('accounts', result));
}

export function checkVersion({ info }: DeployedStack): CheckResult {
  const deployed = info.version;
  const detail = describeVersions(deployed);
  if (deployed === VERSION) return { check: 'version', status: 'ok', detail };
  const cure = isNewerThanCommand(deployed)
    ? `Install ${deployed} here.`
    : 'Upgrade the stack with `noon-lockdown deploy`.';
  return { check: 'version', status: 'warning', detail, cure };
}
