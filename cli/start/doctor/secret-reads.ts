// Whether a stranger's read would reach the stack.
import { placeOf } from '../../../lib/aws/stack-names.ts';
import { unseenInOtherAccounts, unseenInOtherRegions } from '../../../lib/policy/unseen-reads.ts';
import { describeTrails } from '../../../lib/secret-reads/trails.ts';
import type { DeployedStack } from '../../shared/deployed-stack.ts';
import type { CheckResult } from './check.ts';

/** Without a trail, EventBridge hears of no read, and nothing else would show it. */
export async function checkTrail({ aws, info, policy }: DeployedStack): Promise<CheckResult[]> {
  if (!policy.triggers.some(({ secretRead }) => secretRead)) return [];
  const check = 'trail';
  const trails = await describeTrails(aws);
  const logging = trails.filter(({ isLogging }) => isLogging);
  const working = logging.find(({ takesReads }) => takesReads);
  if (working) {
    const detail = `The trail ${working.name} is logging reads.`;
    if (logging.some(({ takesWrites }) => takesWrites)) return [{ check, status: 'ok', detail }];
    const cure = 'Log write events too, or a copy of a secret to another region goes unseen.';
    return [{ check, status: 'warning', detail, cure }];
  }
  const faults = trails.map(
    ({ name, isLogging, error }) =>
      error ?? `The trail ${name} ${isLogging ? 'leaves out read events' : 'is not logging'}`,
  );
  if (trails.some(({ error }) => error)) {
    const detail = `${faults.join('. ')}, so it is not known whether the secretRead trigger can fire.`;
    return [
      {
        check,
        status: 'warning',
        detail,
        cure: "Ask the trail's owner whether it logs read management events.",
      },
    ];
  }
  const detail = `${faults.join('. ') || `No CloudTrail trail covers ${info.region}`}, so the secretRead trigger cannot fire.`;
  const cure = 'Start a trail that logs read management events (`noon-lockdown manual secret-reads`).';
  return [{ check, status: 'failed', detail, cure }];
}

export function checkUnseenReads({ info, policy }: DeployedStack): CheckResult[] {
  const cure =
    "Keep those secrets in the stack's own AWS account and region, or give them a stack of their own.";
  const { awsAccount, region } = placeOf(info);
  return [...unseenInOtherRegions(policy, region), ...unseenInOtherAccounts(policy, awsAccount)].map(
    (detail) => ({ check: 'secretRead', status: 'warning', detail, cure }),
  );
}
