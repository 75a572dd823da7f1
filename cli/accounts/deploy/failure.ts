import { hasFailed, type ResourceReport } from '../../../lib/aws/cloud-stack.ts';
import { stackName } from '../../../lib/aws/stack-names.ts';
import { policyPath } from '../../../lib/policy/path.ts';
import type { Policy } from '../../../lib/policy/policy.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { plainText } from '../../../lib/util/text.ts';

const AGAIN = 'run the same command again.';

/** The AWS account allows a function less memory than the policy asks for. No call shows that beforehand. */
export class MemoryCap extends Problem {
  constructor(
    message: string,
    readonly megabytes: number,
  ) {
    const cure = `This AWS account allows a function ${megabytes} MB. Set stack.memoryMb to ${megabytes} in ${policyPath()}, and deploy again.`;
    super('deploy-failed', message, cure);
  }
}

export const deployRefusal = (cause: string, cure: string): Problem =>
  new Problem('deploy-failed', `Nothing was deployed: ${cause}.`, cure);

export const listReasons = (reports: ResourceReport[]): string[] =>
  reports.slice(0, 5).map(({ id, reason }) => `  ${id}: ${plainText(reason, 500)}`);

function cureFor(reasons: string, { stack: { deployRole } }: Policy): string {
  if (/already exists in stack/.test(reasons))
    return 'Take that out of the other stack, or use another --stage.';
  if (/already exist|ResourceExistenceCheck/.test(reasons))
    return `Something outside the stack has one of its names, often a log group. Delete that or use another --stage, and ${AGAIN} Do not delete the ledger's table: a caller with dynamodb:DescribeTable takes that back.`;
  if (/AccessDenied|not authorized/i.test(reasons))
    return `Allow ${deployRole ?? 'the caller'} that, and ${AGAIN}`;
  return `Mend that, and ${AGAIN}`;
}

/** From a change's events, or from CloudFormation's objections to it. */
export function deployFailure(
  { stage, policy }: { stage: string; policy: Policy },
  reports: ResourceReport[],
): Problem {
  const name = stackName(stage);
  const failed = reports.filter((report) => hasFailed(report) && report.reason);
  // Where no resource is to blame, the stack's own event says why it turned back.
  const causes =
    failed.length > 0 ? failed : reports.filter(({ status, reason }) => /ROLLBACK/.test(status) && reason);
  const end = reports.at(-1)?.status ?? 'gone';
  const heading =
    end === 'FAILED'
      ? `CloudFormation refused the change to ${name}.`
      : `The deploy failed, and the stack ${name} is ${end}.`;
  const message = [heading, ...listReasons(causes)].join('\n');
  const [, cap] = /MemorySize.* less than or equal to (\d+)/.exec(message) ?? [];
  return cap
    ? new MemoryCap(message, Number(cap))
    : new Problem('deploy-failed', message, cureFor(message, policy));
}
