// Where the stack's present tags and role will not follow the policy as a person might expect.
import type { StackState } from '../../../lib/aws/cloud-stack.ts';
import type { Policy } from '../../../lib/policy/policy.ts';
import { listNames, plainText } from '../../../lib/util/text.ts';

export function companyRuleDangers(
  state: StackState | undefined,
  before: Policy | undefined,
  { stack: { tags = {}, deployRole, permissionsBoundary } }: Policy,
): string[] {
  // Every deploy adds STAGE.
  const staying = new Set(['STAGE', ...Object.keys({ ...before?.stack.tags, ...tags })]);
  const lost = Object.keys(state?.tags ?? {}).filter((key) => !staying.has(key) && !key.startsWith('aws:'));
  return [
    lost.length > 0 &&
      `This takes the tags ${listNames(lost.map((key) => plainText(key)))} off the stack. To keep them, put them in stack.tags.`,
    state?.role !== undefined &&
      !deployRole &&
      `CloudFormation goes on using the role ${state.role}, since a stack cannot lose its role. Put it, or another, in stack.deployRole.`,
    before !== undefined &&
      permissionsBoundary !== undefined &&
      permissionsBoundary !== before.stack.permissionsBoundary &&
      'The functions can then do only what the new permissions boundary allows. Run `noon-lockdown doctor --probe` afterwards.',
  ].filter((danger) => danger !== false);
}
