// `npm run package` and `npm run deploy`. Serverless's own flags pass through, and a deploy asks nothing unless it is a downgrade.
import { cp, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { repeatedFlag } from '../cli/command.ts';
import { deployPolicy } from '../cli/deploy/deploy-policy.ts';
import { withScratchFolder } from '../cli/deploy/scratch-folder.ts';
import { checkStage, runServerless } from '../cli/deploy/serverless.ts';
import { collectList } from '../cli/flags.ts';
import { withRegion } from '../cli/region.ts';
import { say } from '../cli/terminal.ts';
import { VERSION, versionOf } from '../cli/version.ts';
import type { Template } from '../lib/aws/stack.ts';
import { Problem } from '../lib/core/problem.ts';
import { DEFAULT_STAGE } from '../lib/core/stack-names.ts';
import { loadPolicy } from '../lib/policy/load.ts';
import { policyPath } from '../lib/policy/path.ts';
import { stackResources } from '../stack/resources.ts';

const OURS = {
  stage: { type: 'string', short: 's' },
  region: { type: 'string', short: 'r' },
  'aws-profile': { type: 'string' },
  package: { type: 'string', short: 'p' },
  downgrade: { type: 'boolean' },
  drop: { type: 'string', multiple: true },
} as const;

const [command = '', ...args] = process.argv.slice(2);
const { values, tokens } = parseArgs({ args, strict: false, tokens: true, options: OURS });
const given = values as Partial<Record<keyof typeof OURS, string>>;
const taken = tokens.flatMap((token) =>
  token.kind === 'option' && token.name in OURS
    ? [token.index, token.index + Number(token.inlineValue === false)]
    : [],
);
const stage = given.stage ?? (process.env.NOON_LOCKDOWN_STAGE || DEFAULT_STAGE);
const { region } = await withRegion({ stage, region: given.region, profile: given['aws-profile'] });
const downgrade = 'downgrade' in values;
const drop = [values.drop ?? []].flat().flatMap((names) => collectList(String(names)));
const passed = args.filter((_arg, index) => !taken.includes(index));

async function packagePolicy(scratch: string): Promise<void> {
  checkStage(stage);
  const { policy, warnings } = await loadPolicy(policyPath(), region);
  const resources = stackResources(policy, stage, (warning) => warnings.push(warning));
  for (const warning of warnings) say(`Warning: ${warning}`);
  const definition = { policy, resources, stage, region: region ?? 'us-east-1' };
  if (await runServerless([command, ...passed, '--package', scratch], definition))
    await cp(scratch, given.package ?? '.serverless', { recursive: true });
  else process.exitCode = 1;
}

async function deploy(scratch: string): Promise<void> {
  if (given.package) {
    const template = await cp(given.package, scratch, { recursive: true })
      .then(() => readFile(join(scratch, 'cloudformation-template-update-stack.json'), 'utf8'))
      .catch(() => {
        throw new Problem(
          'bad-usage',
          `Cannot read the package ${given.package}.`,
          'Run `npm run package` first.',
        );
      });
    const version = versionOf({ version: (JSON.parse(template) as Template).Outputs?.Version?.Value });
    // The question before a downgrade goes by this clone's version.
    if (version !== VERSION && !downgrade) {
      const message = `The package ${given.package} has version ${version}, and this clone ${VERSION}.`;
      throw new Problem(
        'bad-usage',
        message,
        'Run `npm run package` again, or add --downgrade to deploy it as it is.',
      );
    }
    passed.push('--package', scratch);
  }
  await deployPolicy(
    policyPath(),
    { stage, region, profile: given['aws-profile'], yes: true, downgrade, drop },
    { passed },
  );
}

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
try {
  // npm keeps a flag that comes before `--` for itself, and a deploy meant for staging would go to prod.
  const swallowed = ['stage', 'region', 'aws_profile'].find((name) => process.env[`npm_config_${name}`]);
  if (swallowed) {
    const cure = `Write \`npm run ${command} -- --stage NAME\`, with the two hyphens between.`;
    throw new Problem('bad-usage', `Nothing was done: npm took the ${swallowed} flag for itself.`, cure);
  }
  const flags = tokens.flatMap((token) => (token.kind === 'option' && token.value ? token.name : []));
  const repeated = flags.find(
    (name, index) => name in OURS && name !== 'drop' && flags.indexOf(name) < index,
  );
  if (repeated) throw repeatedFlag(`--${repeated}`);
  // Serverless ignores a package folder whose name ends in .serverless, so it is always given one of ours.
  await withScratchFolder(command === 'package' ? packagePolicy : deploy);
} catch (error) {
  if (!(error instanceof Problem)) throw error;
  say(`${error.message}\n${error.cure}`);
  process.exitCode = error.code === 'deploy-failed' ? 1 : 2;
}
