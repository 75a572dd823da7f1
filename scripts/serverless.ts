// Checks the policy, writes what follows from it into .build/, and runs `serverless package` or `deploy`.
import { spawnSync } from 'node:child_process';
import { mkdir, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { parseArgs } from 'node:util';
import { Problem } from '../lib/core/problem.ts';
import { DEFAULT_STAGE, regionInEnvironment } from '../lib/core/stack-names.ts';
import { bakePolicy } from '../lib/policy/baked.ts';
import { loadPolicy, policyPath } from '../lib/policy/load.ts';
import { findPlaceholder } from '../lib/policy/placeholders.ts';
import { stackResources } from '../stack/resources.ts';

const args = process.argv.slice(2);
const { values } = parseArgs({
  args,
  strict: false,
  options: { stage: { type: 'string', short: 's' }, region: { type: 'string', short: 'r' } },
});
const stage = String(values.stage ?? (process.env.NOON_LOCKDOWN_STAGE || DEFAULT_STAGE));
const region = values.region ?? regionInEnvironment();
const warn = (message: string): void => console.error(`Warning: ${message}`);

async function prepare(): Promise<void> {
  // npm keeps a flag that comes before `--` for itself, and a deploy meant for staging would go to prod.
  const swallowed = ['stage', 'region', 'aws_profile'].find((name) => process.env[`npm_config_${name}`]);
  if (swallowed) {
    throw new Problem(
      'bad-usage',
      `Nothing was done: npm took the ${swallowed} flag for itself.`,
      `Write \`npm run ${args[0]} -- --stage NAME\`, with the two hyphens between.`,
    );
  }
  const { policy, warnings } = await loadPolicy(policyPath(), region?.toString());
  if (!/^[a-z0-9]{1,20}$/.test(stage))
    throw new Problem('bad-usage', 'The stage is no plain name.', 'Use up to 20 small letters and digits.');
  if (args[0] === 'deploy') {
    const placeholder = findPlaceholder(policy);
    if (placeholder) {
      throw new Problem(
        'bad-policy',
        `Nothing was deployed: ${placeholder}.`,
        'Write your own policy with `noon-lockdown init --key-file FILE`, or correct this one.',
      );
    }
    // Serverless would fall back to us-east-1, where the alarms may not be.
    if (!region)
      throw new Problem(
        'bad-usage',
        'Nothing was deployed: no region is set.',
        'Set AWS_REGION, or add `-- --region REGION`.',
      );
  }
  warnings.forEach(warn);
  const { subnetIds, securityGroupIds } = policy.stack;
  const stack = {
    region: region ?? 'us-east-1',
    vpc: subnetIds.length > 0 ? { subnetIds, securityGroupIds } : undefined,
    resources: stackResources(policy, stage, warn),
  };
  await mkdir('.build', { recursive: true });
  await bakePolicy(policy);
  await writeFile('.build/stack.json', JSON.stringify(stack, null, 2));
}

try {
  await prepare();
  const serverless = createRequire(import.meta.url).resolve('osls/bin/serverless.js');
  const withStage = values.stage ? args : [...args, '--stage', stage];
  process.exitCode =
    spawnSync(process.execPath, [serverless, ...withStage], { stdio: 'inherit' }).status ?? 1;
} catch (error) {
  if (!(error instanceof Problem)) throw error;
  console.error(`${error.message}\n${error.cure}`);
  process.exitCode = 2;
}
