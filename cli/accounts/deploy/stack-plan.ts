// The half of a plan that is about AWS: the template, the code, and how they differ from what is there.
import { createHash } from 'node:crypto';
import type { AwsSettings } from '../../../lib/aws/client-config.ts';
import { codeHashOf, NO_FUNCTION } from '../../../lib/aws/functions.ts';
import { resourceName } from '../../../lib/aws/stack-names.ts';
import type { Policy } from '../../../lib/policy/policy.ts';
import type { Resources } from '../../../stack/cloudformation.ts';
import { compareStacks, type StackChanges } from '../../../stack/compare.ts';
import {
  artifactsFor,
  BUCKET_ID,
  codeOfFunction,
  wholeTemplate,
  withBucketAsParameter,
  type Artifact,
  type Template,
} from '../../../stack/template.ts';
import { readBuild } from './build.ts';
import { deployRefusal } from './failure.ts';
import { findKeptTable, type KeptTable } from './kept-table.ts';
import { repairOf } from './stack-repair.ts';
import type { StackView } from './stack-view.ts';

export interface StackPlan {
  view: StackView;
  template: Template;
  artifacts: Artifact[];
  /** Undefined if the deployed template could not be read. */
  inAws?: StackChanges;
  /** It was deployed from `package`, by other means than this command. */
  isPipelines: boolean;
  kept?: KeptTable;
}

export interface StackTarget {
  policy: Policy;
  resources: Resources;
  stage: string;
  aws: AwsSettings;
}

/**
 * CloudFormation goes by a zip's name alone. So where a function no longer runs the zip that the stack names, as after
 * an edit in the console or a skipped rollback, the same zip goes up under another name.
 */
async function renamedIfAltered(
  artifact: Artifact,
  { stage, aws }: StackTarget,
  { state, template }: StackView,
): Promise<Artifact> {
  const { name, key, zip } = artifact;
  const deployedKey = codeOfFunction(template, name)?.S3Key;
  if (!deployedKey) return artifact;
  const running = await codeHashOf(aws, resourceName(stage, name));
  if (running === NO_FUNCTION && !repairOf(state))
    throw deployRefusal(
      `the stack's function ${resourceName(stage, name)} has been deleted, and CloudFormation would not make it again`,
      'Run `noon-lockdown destroy`, which keeps the ledger and the secrets, and then `noon-lockdown setup` with the same policy.',
    );
  if (!deployedKey.endsWith(key)) return artifact;
  if (running === undefined || running === createHash('sha256').update(zip).digest('base64'))
    return { ...artifact, key: deployedKey };
  return deployedKey === key ? { ...artifact, key: `again/${key}` } : artifact;
}

/** `view` is undefined where it could not be had. `isRunning` says that the stage's functions are there. */
export async function planStack(
  target: StackTarget,
  view: StackView | undefined,
  isRunning: boolean,
): Promise<StackPlan> {
  const hasFunctions = isRunning || codeOfFunction(view?.template, 'lockdown') !== undefined;
  const isPipelines = view !== undefined && hasFunctions && !view.template?.Resources[BUCKET_ID];
  const build = await readBuild();
  const artifacts = await Promise.all(
    artifactsFor(build, target.policy).map((artifact) =>
      renamedIfAltered(artifact, target, isPipelines ? {} : (view ?? {})),
    ),
  );
  const whole = wholeTemplate(build, target, artifacts);
  const template = isPipelines ? withBucketAsParameter(whole) : whole;
  const staying = repairOf(view?.state) === 'delete' ? undefined : view?.template;
  const isKnown = view !== undefined && (staying !== undefined || !isRunning);
  return {
    view: view ?? {},
    template,
    artifacts,
    inAws: isKnown ? compareStacks(staying?.Resources ?? {}, template.Resources) : undefined,
    isPipelines,
    kept:
      isPipelines || !view
        ? undefined
        : await findKeptTable(target.stage, target.aws, { ...view, template: staying }),
  };
}
