// Has Serverless build the functions and the template from serverless.yml. The command adds the user's policy to them.
import { execFile } from 'node:child_process';
import { mkdir, rename, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { BUILD_FOLDER } from '../cli/accounts/deploy/build.ts';
import { FUNCTION_NAMES } from '../lib/aws/stack-names.ts';
import { ANY_STAGE } from '../stack/template.ts';

const SERVERLESS = createRequire(import.meta.url).resolve('osls/bin/serverless.js');

export async function buildFunctions(): Promise<void> {
  const work = resolve(BUILD_FOLDER, 'work');
  await rm(BUILD_FOLDER, { recursive: true, force: true });
  await mkdir(work, { recursive: true });
  // Serverless never clears away what it puts in the temporary folder.
  const env = { ...process.env, TMPDIR: work, TMP: work, TEMP: work };
  const output = join(work, 'package');
  const args = [SERVERLESS, 'package', '--stage', ANY_STAGE, '--package', output];
  await promisify(execFile)(process.execPath, args, { env });
  await rename(
    join(output, 'cloudformation-template-update-stack.json'),
    join(BUILD_FOLDER, 'template.json'),
  );
  for (const name of FUNCTION_NAMES)
    await rename(join(output, `${name}.zip`), join(BUILD_FOLDER, `${name}.zip`));
  await rm(work, { recursive: true });
}
