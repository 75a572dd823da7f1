// What `run` costs an application, and how soon a new key reaches one that reads it only at start.
import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { addFleet, integrator } from '../drill/businesses.ts';
import { ReadOnceShop } from '../drill/read-once-shop.ts';
import { ADDRESS, World } from '../drill/world.ts';
import { SECOND } from '../lib/util/time.ts';
import { spread } from './figures.ts';

const COMMAND = [process.execPath, resolve('dist/noon-lockdown.js')];
const RUN = [...COMMAND, 'run', '--secret', 'noon/shops/shop'];
const REPEATS = 21;
const SHOPS = 10;

async function output([program = '', ...args]: string[]): Promise<number> {
  return Number((await promisify(execFile)(program, args)).stdout);
}

async function msToStart(before: string[]): Promise<number> {
  const startedAt = Date.now();
  return (await output([...before, 'date', '+%s%3N'])) - startedAt;
}

const memoryAfter = (seconds: number): string =>
  `sleep ${seconds}; awk '/VmRSS/ { print $2 / 1024 }' /proc/$PPID/status`;

/** The keys are renewed at even steps through one interval between looks. */
async function uptake(world: World, names: string[], everySeconds: number): Promise<string> {
  const flags = ['--every', String(everySeconds)];
  const times = [];
  for (const [index, name] of names.entries()) {
    const shop = await ReadOnceShop.start(world, `noon/shops/${name}`, COMMAND, flags);
    await shop.msUntilLogin(200);
    const renewing = async (): Promise<number> => {
      await sleep(((index + 0.5) / names.length) * everySeconds * SECOND);
      await world.invoke('reissue', { action: 'renew', accounts: [name] });
      return (await shop.msUntilLogin(200)) ?? Infinity;
    };
    times.push(renewing().finally(() => shop.stop()));
    if (everySeconds === 1) await times.at(-1);
  }
  const all = await Promise.all(times);
  return `${spread(all)}, at most ${Math.max(...all)} ms`;
}

/** By default. The re-issues fall at even steps through the second between two looks. */
async function afterLock(world: World, names: string[]): Promise<string> {
  const shops = await Promise.all(
    names.map((name) => ReadOnceShop.start(world, `noon/shops/${name}`, COMMAND, [])),
  );
  for (const shop of shops) await shop.msUntilLogin(200);
  await world.invoke('lockdown', { action: 'lockdown', accounts: names });
  await sleep(31 * SECOND);
  const times = [];
  for (const [index, shop] of shops.entries()) {
    await sleep((index / names.length) * SECOND);
    await world.invoke('reissue', { action: 'reissue', accounts: [names[index]] });
    times.push((await shop.msUntilLogin(200)) ?? Infinity);
    await shop.stop();
  }
  return `${spread(times)}, at most ${Math.max(...times)} ms`;
}

const world = await World.start({ reuseKeyPairs: true });
try {
  const business = integrator(world);
  addFleet(world, business, SHOPS, { allowedIps: [ADDRESS.shop] });
  await world.deploy(business.policy);
  const [starts, bare]: [number[], number[]] = [[], []];
  for (let repeat = 0; repeat < REPEATS; repeat++) {
    starts.push(await msToStart([...RUN, '--']));
    const startedAt = Date.now();
    bare.push((await output([process.execPath, '-p', 'Date.now()'])) - startedAt);
  }
  console.log(`Node ${process.version}`);
  console.log(`Until the command starts: ${spread(starts)}; a bare Node: ${spread(bare)}`);
  const [atStart, later, bareMemory] = await Promise.all([
    output([...RUN, '--', 'sh', '-c', memoryAfter(1)]),
    output([...RUN, '--every', '0.1', '--', 'sh', '-c', memoryAfter(120)]),
    output([process.execPath, '-p', 'process.memoryUsage.rss() / 2 ** 20']),
  ]);
  const [first, last, least] = [atStart, later, bareMemory].map(Math.round);
  console.log(
    `Resident: ${first} MB, and ${last} MB after two minutes of ten looks a second; a bare Node: ${least} MB`,
  );
  const names = Object.keys(business.policy.accounts).filter((name) => name.startsWith('shop-'));
  for (const every of [1, 30])
    console.log(`New key to first good login, --every ${every}: ${await uptake(world, names, every)}`);
  console.log(`The same after a lock that it has seen: ${await afterLock(world, names)}`);
} finally {
  await world.close();
}
