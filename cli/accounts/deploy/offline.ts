// What can be made of a policy without AWS.
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { FUNCTION_NAMES, regionInEnvironment } from '../../../lib/aws/stack-names.ts';
import { loadPolicy } from '../../../lib/policy/load.ts';
import { policyPath } from '../../../lib/policy/path.ts';
import { findPlaceholder, namesExample } from '../../../lib/policy/placeholders.ts';
import type { Policy } from '../../../lib/policy/policy.ts';
import { unseenInOtherAccounts } from '../../../lib/policy/unseen-reads.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { unwritable } from '../../../lib/util/unwritable.ts';
import type { Resources } from '../../../stack/cloudformation.ts';
import { stackResources } from '../../../stack/resources.ts';
import { artifactsFor, wholeTemplate, type Artifact, type Template } from '../../../stack/template.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { checkStage } from '../../shared/flags.ts';
import { say } from '../../shared/terminal.ts';
import { readBuild } from './build.ts';

const OUR_ZIP = new RegExp(`^(${FUNCTION_NAMES.join('|')})-[0-9a-f]{32}\\.zip$`);

export async function checkPolicy(
  path: string,
  { stage, region = regionInEnvironment() }: GlobalOptions,
): Promise<{ policy: Policy; resources: Resources; warnings: string[] }> {
  checkStage(stage);
  const { policy, warnings } = await loadPolicy(path, region);
  const resources = stackResources(policy, stage, (warning) => warnings.push(warning));
  return { policy, resources, warnings: [...warnings, ...unseenInOtherAccounts(policy)] };
}

export function refusePlaceholder(policy: Policy, done = 'deployed'): void {
  const placeholder = findPlaceholder(policy);
  if (!placeholder) return;
  const cure = namesExample(policy)
    ? 'Write your own policy with `noon-lockdown setup --key-file FILE`.'
    : `Put the real one in its place: in ${policyPath()} if it is there, or else in the flag or file that you gave.`;
  throw new Problem('bad-policy', `Nothing was ${done}: ${placeholder}.`, cure);
}

export async function packageStack(
  options: GlobalOptions,
): Promise<{ policy: Policy; template: Template; artifacts: Artifact[] }> {
  const { policy, resources, warnings } = await checkPolicy(policyPath(), options);
  for (const warning of warnings) say(`Warning: ${warning}`);
  const build = await readBuild();
  const artifacts = artifactsFor(build, policy);
  return {
    policy,
    artifacts,
    template: wholeTemplate(build, { policy, stage: options.stage, resources }, artifacts),
  };
}

/** In the order given. An earlier package's zips go last, so that no template is ever left without its own. */
export async function writeFolder(folder: string, files: Record<string, Uint8Array | string>): Promise<void> {
  try {
    await mkdir(folder, { recursive: true });
    for (const [name, content] of Object.entries(files)) await writeFile(join(folder, name), content);
    for (const name of await readdir(folder))
      if (OUR_ZIP.test(name) && !(name in files)) await rm(join(folder, name));
  } catch (error) {
    throw unwritable(folder, error, 'Mend that, or name another folder.');
  }
}
