import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cp, mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Problem } from '../../lib/core/problem.ts';
import { bakePolicy } from '../../lib/policy/baked.ts';
import type { Policy } from '../../lib/policy/policy.ts';
import type { Resources } from '../../stack/cloudformation.ts';
import { deployTools, packageRoot } from './tools.ts';

/** What Serverless reads, beside what the policy gives. */
const DEFINITION = ['serverless.yml', 'package.json', 'functions', 'lib', 'stack/split-bundle.cjs'];

export interface StackDefinition {
  policy: Policy;
  resources: Resources;
  stage: string;
  region: string;
}

export function checkStage(stage: string): void {
  if (!/^[a-z0-9]{1,20}$/.test(stage))
    throw new Problem(
      'bad-usage',
      'That is no name for a stage.',
      'Use up to 20 small letters and digits, with no hyphen.',
    );
}

async function writeDefinition(
  folder: string,
  tools: string,
  { policy, resources, region }: StackDefinition,
): Promise<void> {
  for (const part of DEFINITION) await cp(join(packageRoot(), part), join(folder, part), { recursive: true });
  await symlink(tools, join(folder, 'node_modules'), 'junction');
  await mkdir(join(folder, '.build'));
  await bakePolicy(policy, folder);
  const { subnetIds, securityGroupIds } = policy.stack;
  const vpc = subnetIds.length > 0 ? { subnetIds, securityGroupIds } : undefined;
  await writeFile(join(folder, '.build/stack.json'), JSON.stringify({ region, vpc, resources }));
}

/** Runs Serverless in a scratch folder, since the package may be read-only and the user's folder is theirs. True if it succeeded. */
export async function runServerless(args: string[], definition: StackDefinition): Promise<boolean> {
  const tools = deployTools();
  const folder = await mkdtemp(join(tmpdir(), 'noon-lockdown-stack-'));
  try {
    await writeDefinition(folder, tools, definition);
    const program = [
      join(tools, 'osls/bin/serverless.js'),
      ...args,
      '--stage',
      definition.stage,
      '--region',
      definition.region,
    ];
    // Standard output is kept for our own report.
    const child = spawn(process.execPath, program, { cwd: folder, stdio: ['inherit', 2, 2] });
    return (await once(child, 'exit'))[0] === 0;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
