// `npm run package` and `npm run deploy`: builds the functions from the source, and goes on as the installed command does.
import { Command } from '@commander-js/extra-typings';
import { packageStack, writeFolder } from '../cli/accounts/deploy/offline.ts';
import { globalFlags } from '../cli/shared/command.ts';
import { say } from '../cli/shared/terminal.ts';
import { Problem } from '../lib/util/problem.ts';
import { templateText } from '../stack/template.ts';
import { buildFunctions } from './build-functions.ts';

const [script = '', ...given] = process.argv.slice(2);
const args = given.map((arg) => arg.replace(/^--aws-profile\b/, '--profile'));

/** The template that a deploy would send, under Serverless's names for the files. */
async function writePackage(): Promise<void> {
  const command = globalFlags(new Command('npm run package --')).option(
    '--package <folder>',
    'where to',
    '.serverless',
  );
  const options = command.parse(args, { from: 'user' }).opts();
  const { template, artifacts } = await packageStack(options);
  await writeFolder(options.package, {
    ...Object.fromEntries(artifacts.map(({ name, zip }) => [`${name}.zip`, zip])),
    'cloudformation-template-update-stack.json': templateText(template),
  });
}

async function deploy(): Promise<void> {
  process.argv.splice(2, Infinity, 'deploy', '--yes', ...args);
  await import('../cli/main.ts');
}

try {
  // npm keeps a flag that comes before `--` for itself, and a deploy meant for staging would go to prod.
  const swallowed = ['stage', 'region', 'aws_profile', 'profile', 'dry_run'].find(
    (name) => process.env[`npm_config_${name}`],
  );
  if (swallowed) {
    const cure = `Put two hyphens before the flags, as in \`npm run ${script} -- --stage NAME\`.`;
    throw new Problem('bad-usage', `Nothing was done: npm took the ${swallowed} flag for itself.`, cure);
  }
  say('Building the functions.');
  await buildFunctions();
  await (script === 'package' ? writePackage() : deploy());
} catch (error) {
  if (!(error instanceof Problem)) throw error;
  say(`${error.message}\n${error.cure}`);
  process.exitCode = 2;
}
