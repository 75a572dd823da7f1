import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);

/** Gives the tarball's path. */
export async function packInto(folder: string): Promise<string> {
  const { stdout } = await run('npm', ['pack', '--silent', '--pack-destination', folder]);
  return join(folder, stdout.trim().split('\n').at(-1) ?? '');
}

/** With these, npm has an empty cache and no registry. */
export const withoutRegistry = (folder: string): string[] => [
  '--cache',
  join(folder, 'cache'),
  '--registry',
  'http://127.0.0.1:9',
  '--fetch-retries',
  '0',
];

/** Packs the checkout and installs it globally under `prefix`, with no scripts and no registry. Gives the command's path. */
export async function installCommand(prefix: string): Promise<string> {
  const flags = ['--global', '--prefix', prefix, '--ignore-scripts', ...withoutRegistry(prefix)];
  await run('npm', ['install', ...flags, await packInto(prefix)], { cwd: prefix });
  return join(prefix, 'bin/noon-lockdown');
}
