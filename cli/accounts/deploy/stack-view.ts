// The stack as CloudFormation has it.
import type { AwsSettings } from '../../../lib/aws/client-config.ts';
import { CloudStack, hasFailed, type ResourceReport, type StackState } from '../../../lib/aws/cloud-stack.ts';
import { CodeBucket } from '../../../lib/aws/code-bucket.ts';
import { stackName } from '../../../lib/aws/stack-names.ts';
import { parseJson } from '../../../lib/util/decode-text.ts';
import { isMap } from '../../../lib/util/lists.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { plainText } from '../../../lib/util/text.ts';
import { BUCKET_ID, type Template } from '../../../stack/template.ts';
import { say, showProgress } from '../../shared/terminal.ts';

/** Both are undefined if there is no stack. */
export interface StackView {
  state?: StackState;
  template?: Template;
}

/** A terminal gets one line that changes, and a pipeline's log a line for each resource. */
function showEvent(event: ResourceReport | undefined): void {
  if (!event) return showProgress('');
  const line = `  ${event.id}: ${event.status}`;
  if (hasFailed(event)) {
    showProgress('');
    say(`${line} ${plainText(event.reason, 400)}`);
  } else if (process.stderr.isTTY) showProgress(line);
  else if (event.status.endsWith('_COMPLETE')) say(line);
}

export const openStack = (aws: AwsSettings, stage: string): CloudStack =>
  new CloudStack(aws, stackName(stage), showEvent);

/** The template is read first, so that a change which begins meanwhile shows in the state. */
export async function viewOf(stack: CloudStack): Promise<StackView> {
  const text = await stack.templateText();
  const state = await stack.state();
  if (!state || state.status === 'REVIEW_IN_PROGRESS') return { state };
  const template = parseJson(text ?? '');
  if (isMap(template)) return { state, template: { Resources: {}, ...template } };
  throw new Problem(
    'deploy-failed',
    `The template of the stack ${stack.name} is not JSON, so something else has deployed it.`,
    'Change it by those means, or run `noon-lockdown destroy` and then `noon-lockdown setup`.',
  );
}

export async function ownBucket(stack: CloudStack, aws: AwsSettings): Promise<CodeBucket | undefined> {
  const name = await stack.physicalId(BUCKET_ID);
  return name ? new CodeBucket(aws, name) : undefined;
}
