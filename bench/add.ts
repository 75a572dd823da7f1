// What the built `add` asks of AWS and Noon for listed accounts. They are deployed already, so only their keys are stored.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { localAwsEnvironment } from '../drill/aws/isolate.ts';
import { addFleet, integrator } from '../drill/businesses.ts';
import { World } from '../drill/world.ts';
import { spread, type Figure } from './figures.ts';
import { ROUND_TRIP_MS } from './rig.ts';

const KEYS = 300;

async function runAdd(world: World, cwd: string): Promise<{ said: string; calls: number; logins: number }> {
  world.aws.calls.length = world.noon.calls.length = 0;
  const startedAt = performance.now();
  const env = { ...localAwsEnvironment(world.aws.url), XDG_CONFIG_HOME: cwd };
  // Progress is shown on a terminal alone, which util-linux's `script` gives it.
  const command = `'${process.execPath}' '${resolve('dist/noon-lockdown.js')}' add keys --yes`;
  const child = spawn('script', ['-qec', command, '/dev/null'], {
    cwd,
    env: { ...env, PATH: process.env.PATH },
  });

  let progressMs: number | undefined;
  let output = '';
  child.stdout.on('data', (text: Buffer) => {
    output += text.toString();
    if (/\[K\w/.test(output)) progressMs ??= performance.now() - startedAt;
  });
  const [code] = (await once(child, 'close')) as [number];
  if (code !== 0) throw new Error(output.slice(-1000));

  return {
    said: `${spread([performance.now() - startedAt])}, with progress after ${spread([progressMs ?? NaN])}`,
    calls: world.aws.calls.length,
    logins: world.noon.calls.filter(({ name }) => name === 'login').length,
  };
}

export async function addListed(): Promise<Figure[]> {
  execFileSync('npm', ['run', '-s', 'build']);
  const world = await World.start({ reuseKeyPairs: true, latencyMs: ROUND_TRIP_MS });
  const cwd = await mkdtemp(join(tmpdir(), 'noon-lockdown-bench-'));
  try {
    const business = integrator(world);
    await mkdir(join(cwd, 'keys'));
    for (const [index, { key, entry }] of addFleet(world, business, KEYS).entries()) {
      world.aws.secrets.delete(String(entry.secret));
      await writeFile(join(cwd, 'keys', `${index}.json`), JSON.stringify(key));
    }
    await world.deploy(business.policy);
    await writeFile(join(cwd, 'lockdown.yml'), await world.policyText(business.policy));
    world.aws.secrets.writesPerSecond = 50;

    const [first, rerun] = [await runAdd(world, cwd), await runAdd(world, cwd)];
    return [
      {
        name: `add, for ${KEYS} listed accounts`,
        measured: `${first.said}: ${(first.calls / KEYS).toFixed(1)} AWS calls and ${first.logins / KEYS} login a key`,
        target: '12 calls and 1 login a key',
        isMet: first.calls <= 12 * KEYS && first.logins <= KEYS,
      },
      {
        name: 'The same again',
        measured: `${rerun.said}: ${rerun.calls} AWS calls and ${rerun.logins} logins in all`,
      },
    ];
  } finally {
    await Promise.all([world.close(), rm(cwd, { recursive: true })]);
  }
}
