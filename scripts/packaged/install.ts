import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);

/** Packs the checkout and installs it globally under `prefix`, as a user would. Gives the command's path. */
export async function installCommand(prefix: string): Promise<string> {
  const { stdout } = await run('npm', ['pack', '--silent', '--pack-destination', prefix]);
  const tarball = join(prefix, stdout.trim().split('\n').at(-1) ?? '');
  await run('npm', ['install', '--global', '--prefix', prefix, '--prefer-offline', tarball], { cwd: prefix });
  return join(prefix, 'bin/noon-lockdown');
}
