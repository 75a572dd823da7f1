import { stackName } from '../../lib/aws/stack-names.ts';
import { Problem } from '../../lib/util/problem.ts';
import { count } from '../../lib/util/text.ts';
import { templateText, withBucketAsParameter } from '../../stack/template.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { EXIT, print, printJson, say } from '../shared/terminal.ts';
import { VERSION } from '../shared/version.ts';
import { packageStack, refusePlaceholder, writeFolder } from './deploy/offline.ts';

const flags = defineFlags((command) =>
  command.requiredOption('--out <folder>', 'where template.json and the zips go'),
);

async function writePackage(options: OptionsOf<typeof flags>): Promise<number> {
  if (!options.out) throw new Problem('bad-usage', '--out is empty.', 'Name a folder.');
  const { policy, template, artifacts } = await packageStack(options);
  // A pipeline has no later step at which we could refuse.
  refusePlaceholder(policy, 'written');
  if (policy.stack.tags ?? policy.stack.deployRole)
    say(
      'Warning: stack.tags and stack.deployRole are no part of a template. Give them to the tool that deploys it.',
    );
  const files = {
    ...Object.fromEntries(artifacts.map(({ key, zip }) => [key, zip])),
    'template.json': templateText(withBucketAsParameter(template)),
  };
  await writeFolder(options.out, files);
  const stack = stackName(options.stage);
  if (options.json) printJson({ stack, version: VERSION, folder: options.out, files: Object.keys(files) });
  else
    print(
      `Wrote template.json and ${count(artifacts.length, 'zip')} to ${options.out}. Upload the zips, and deploy it as the stack ${stack} with their bucket as CodeBucket.\n\`noon-lockdown manual pipelines\` has the steps.`,
    );
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'write the template and the code for a pipeline to deploy, offline',
  flags,
  examples: ['package --out build', 'package --stage staging --out build'],
  isLocal: true,
  run: writePackage,
});
