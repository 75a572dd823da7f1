import { spawnSync } from 'node:child_process';
import {
  accessSync,
  chmodSync,
  constants,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { fingerprint } from '../../lib/core/incident.ts';
import { Problem } from '../../lib/core/problem.ts';
import { say } from '../terminal.ts';

/** The checkout, or the installed package. */
export function packageRoot(): string {
  let folder = dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(folder, 'serverless.yml')) && dirname(folder) !== folder) folder = dirname(folder);
  return folder;
}

function isWritable(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

function install(folder: string, tools: string): void {
  const { manifest, lock } = JSON.parse(tools) as { manifest: object; lock: object };
  say('Fetching the tools that deploy the stack, in the versions that were tested. This happens once.');
  mkdirSync(dirname(folder), { recursive: true });
  // Moved into place when whole, so that an install which is cut short leaves nothing half made.
  const scratch = mkdtempSync(`${folder}-`);
  // A global install is often root's, and others use it.
  chmodSync(scratch, 0o755);
  writeFileSync(join(scratch, 'package.json'), JSON.stringify(manifest));
  writeFileSync(join(scratch, 'package-lock.json'), JSON.stringify(lock));
  const env = { ...process.env, npm_config_global: 'false', npm_config_location: 'project' };
  const command =
    'npm ci --prefix . --include=dev --ignore-scripts --no-audit --no-fund --prefer-offline --loglevel=error';
  const { status } = spawnSync(command, {
    cwd: scratch,
    env,
    shell: true,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  if (status === 0 && !existsSync(folder)) return renameSync(scratch, folder);
  rmSync(scratch, { recursive: true, force: true });
  if (status !== 0)
    throw new Problem(
      'tools-missing',
      'Could not fetch the tools that deploy the stack.',
      'See that `npm` can reach its registry, and try again.',
    );
}

/** The node_modules that has Serverless and the functions' libraries, from the lock file. npm itself would take newer ones. */
export function deployTools(): string {
  const root = packageRoot();
  if (existsSync(join(root, 'node_modules/osls'))) return join(root, 'node_modules');
  const tools = readFileSync(join(root, 'dist/tools.json'), 'utf8');
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
  const [own, cached] = [join(root, 'tools'), join(cache, 'noon-lockdown', `tools-${fingerprint(tools)}`)];
  const folder = existsSync(own) || (!existsSync(cached) && isWritable(root)) ? own : cached;
  if (!existsSync(folder)) install(folder, tools);
  return join(folder, 'node_modules');
}
