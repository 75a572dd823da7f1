import { execFile } from 'node:child_process';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);

/** Packs the checkout, unless the folder has a tarball already. Gives its path. */
export async function packInto(folder: string): Promise<string> {
  if ((await readdir(folder)).length === 0)
    await run('npm', ['pack', '--silent', '--pack-destination', folder]);
  return join(folder, ...(await readdir(folder)));
}

/** In this environment, npm has an empty cache and no registry. */
export const withoutRegistry = (folder: string): NodeJS.ProcessEnv => ({
  npm_config_cache: join(folder, 'cache'),
  npm_config_registry: 'http://127.0.0.1:9',
  npm_config_fetch_retries: '0',
});

/** Installs the tarball globally under `prefix`, with no registry. Gives the command's path. */
export async function installCommand(tarball: string, prefix: string): Promise<string> {
  const env = { ...process.env, ...withoutRegistry(prefix) };
  await run('npm', ['install', '--global', '--prefix', prefix, tarball], { cwd: prefix, env });
  return join(prefix, 'bin/noon-lockdown');
}
