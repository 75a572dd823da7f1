import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { cp, mkdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { strToU8, unzipSync, zipSync } from 'fflate';
import { parseDocument } from 'yaml';
import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { Problem } from '../../lib/core/problem.ts';
import { FUNCTION_NAMES, type FunctionName } from '../../lib/core/stack-names.ts';
import { bakedFiles } from '../../lib/policy/baked.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import type { Policy } from '../../lib/policy/policy.ts';
import type { Resources } from '../../stack/cloudformation.ts';
import { stackResources } from '../../stack/resources.ts';
import { packageRoot } from '../package-root.ts';
import { EXAMPLE_POLICY } from '../policy-template.ts';
import { say } from '../terminal.ts';
import { stopWithUs, withScratchFolder } from './scratch-folder.ts';
import { serverlessEnvironment } from './serverless-environment.ts';

/** What serverless-esbuild builds the functions from. Only a clone has it. */
const SOURCE = ['functions', 'lib', 'stack/split-bundle.cjs'];
/** Lambda needs files that all can read. With a fixed date, the same code and policy give the same zip. */
const ZIP_OPTIONS = { os: 3, attrs: 0o100644 * 2 ** 16, mtime: new Date(2000, 0) };

/** Where an installed package has a function, built and without a policy. */
export const builtFunctionPath = (name: FunctionName): string => `dist/functions/${name}.zip`;

export interface StackDefinition {
  policy: Policy;
  resources: Resources;
  stage: string;
  region: string;
  /** Whom Serverless acts as. Packaging needs nobody. */
  aws?: AwsSettings;
}

/** For the runs of Serverless that want a template, though none is deployed. */
export function exampleStack(stage: string, region: string, deployRole?: string): StackDefinition {
  const { policy } = parsePolicy(EXAMPLE_POLICY);
  policy.stack.deployRole = deployRole;
  return { policy, resources: stackResources(policy, stage, say), stage, region };
}

export function checkStage(stage: string): void {
  if (!/^[a-z0-9]{1,20}$/.test(stage))
    throw new Problem(
      'bad-usage',
      'That is no name for a stage.',
      'Use up to 20 small letters and digits, with no hyphen.',
    );
}

function serverlessProgram(): string {
  try {
    return createRequire(import.meta.url).resolve('osls/bin/serverless.js');
  } catch {
    throw new Problem(
      'tools-missing',
      'Serverless (osls) is missing from this install.',
      'Install noon-lockdown again.',
    );
  }
}

async function useSource(root: string, folder: string, policy: Policy): Promise<void> {
  for (const part of ['serverless.yml', ...SOURCE])
    await cp(join(root, part), join(folder, part), { recursive: true });
  await symlink(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  for (const [path, text] of Object.entries(bakedFiles(policy))) await writeFile(join(folder, path), text);
}

/** Adds the policy to each function that was built at packing, and points serverless.yml at those in the bundler's place. */
async function useBuiltFunctions(root: string, folder: string, policy: Policy): Promise<void> {
  const service = parseDocument(await readFile(join(root, 'serverless.yml'), 'utf8'));
  const policyFiles = Object.fromEntries(
    Object.entries(bakedFiles(policy)).map(([path, text]) => [path, strToU8(text)]),
  );
  for (const name of FUNCTION_NAMES) {
    const code = unzipSync(await readFile(join(root, builtFunctionPath(name))));
    await writeFile(join(folder, `${name}.zip`), zipSync({ ...code, ...policyFiles }, ZIP_OPTIONS));
    service.setIn(['functions', name, 'package', 'artifact'], `${name}.zip`);
  }
  service.delete('plugins');
  await writeFile(join(folder, 'serverless.yml'), service.toString());
}

async function writeDefinition(
  folder: string,
  { policy, resources, region }: StackDefinition,
): Promise<void> {
  const root = packageRoot();
  const { subnetIds, securityGroupIds, tags, deployRole } = policy.stack;
  const vpc = subnetIds.length > 0 ? { subnetIds, securityGroupIds } : undefined;
  const iam = deployRole && { deploymentRole: deployRole };
  await mkdir(join(folder, '.build'));
  await writeFile(join(folder, '.build/stack.json'), JSON.stringify({ region, vpc, tags, iam, resources }));
  await cp(join(root, 'package.json'), join(folder, 'package.json'));
  await (existsSync(join(root, 'functions')) ? useSource : useBuiltFunctions)(root, folder, policy);
}

/** Runs Serverless in a scratch folder, since the package may be read-only and the user's folder is theirs. True if it succeeded. */
export function runServerless(args: string[], definition: StackDefinition): Promise<boolean> {
  return withScratchFolder(async (folder) => {
    await writeDefinition(folder, definition);
    const program = [
      serverlessProgram(),
      ...args,
      '--stage',
      definition.stage,
      '--region',
      definition.region,
    ];
    const temporary = join(folder, '.tmp');
    await mkdir(temporary);
    const env = await serverlessEnvironment(definition.stage, definition.aws, temporary);
    // Standard output is kept for our own report.
    const child = spawn(process.execPath, program, { cwd: folder, env, stdio: ['inherit', 2, 2] });
    stopWithUs(child);
    return (await once(child, 'exit'))[0] === 0;
  });
}
