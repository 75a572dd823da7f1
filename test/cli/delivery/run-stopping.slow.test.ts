// How `run` stops an application and starts it again.
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Application } from '../../../cli/delivery/application.ts';
import { allProcesses } from '../../../cli/delivery/processes.ts';
import { scratchFolder } from '../../support/command-line.ts';
import { application, KEYS, startHost, until } from '../../support/one-secret.ts';

const childrenOf = (pid) => allProcesses().flatMap((one) => (one.parent === pid ? one.pid : []));

/** It takes so long to stop, and writes what happens into a file. With `once`, a second SIGTERM ends it. */
const draining = (milliseconds, listen = 'once') => [
  process.execPath,
  '-e',
  `const say = (word) => fs.appendFileSync(process.env.SAID, word + ' ');
   process.${listen}('SIGTERM', () => { say('asked'); setTimeout(() => (say('drained'), process.exit()), ${milliseconds}) });
   setInterval(() => {}, 1000); say(process.pid);`,
];

function startDiary() {
  const SAID = join(scratchFolder(), 'said');
  writeFileSync(SAID, '');
  const words = () => readFileSync(SAID, 'utf8').trim().split(' ');
  return {
    SAID,
    pid: async () => (await until(() => words()[0]).not.toBe(''), Number(words()[0])),
    story: () => words().slice(1).join(' '),
  };
}

test.each([
  ['a group of its own', 'set -m; "$@" & wait'],
  ['a session of its own, and no environment of ours', 'setsid env -i NOON_KEY_ID=$NOON_KEY_ID "$@" & wait'],
  ['no parent left', '(setsid "$@" &); exec sleep 600'],
])('a descendant with %s is gone before the new start', async (_name, script) => {
  const host = await startHost();
  const slow = application("setTimeout(() => (console.log('gone', id), process.exit()), 300)");
  const command = ['bash', '-c', script, 'bash', ...slow];
  const [running, neighbour] = [host.start(command), (await startHost()).start(command)];
  await until(() => [running.lines(), neighbour.lines()]).toEqual([['start 0'], ['start 0']]);
  host.store(KEYS[1]);
  await until(running.lines).toEqual(['start 0', 'stop 0', 'gone 0', 'start 1']);
  expect(neighbour.lines()).toEqual(['start 0']);
});

test.each([
  ['waits for it', 'trap \'kill $child; wait $child; exit\' TERM; "$@" & child=$!; wait', 'on'],
  ['ends at once', 'trap \'kill $child; exit\' TERM; "$@" & child=$!; wait', 'once'],
])('a child whose parent passes the signal on and %s gets no second one', async (_name, script, listen) => {
  const { SAID, pid, story } = startDiary();
  const command = ['sh', '-c', script, 'sh', ...draining(3500, listen)];
  const wrapped = new Application(command, { SAID }, () => undefined, 9000);
  await pid();
  await wrapped.stop();
  expect(story()).toBe('asked drained');
});

test('the child of a script that traps the signal is asked to stop before it would be killed', async () => {
  const ready = join(scratchFolder(), 'ready');
  const command = ['sh', '-c', 'trap "exit 9" TERM; sh -c \'touch "$READY"; exec sleep 600\' 2>/dev/null'];
  const wrapped = new Application(command, { READY: ready }, () => undefined, 3000);
  await until(() => existsSync(ready)).toBe(true);
  await wrapped.stop();
  expect(await wrapped.ended).toBe(9);
});

test('an application that will not stop is killed, in whatever session', async () => {
  const [{ SAID, pid }, said] = [startDiary(), []];
  const command = ['sh', '-c', 'trap "" TERM; setsid "$@"; true', 'sh', ...draining(600_000, 'on')];
  const stubborn = new Application(command, { SAID }, (line) => said.push(line), 300);
  const inner = await pid();
  await stubborn.stop();
  expect([
    await stubborn.ended,
    said,
    allProcesses().some((one) => one.pid === inner && !one.isZombie),
  ]).toEqual([137, [expect.stringContaining('so it is killed')], false]);
});

test.each([
  ['every process, as systemd does', 'on', (ours) => childrenOf(ours)],
  ['both processes', 'once', (_ours, theirs) => [theirs]],
  ['us alone', 'on', () => []],
])('a SIGTERM to %s reaches the application once', async (_name, listen, othersOf) => {
  const [host, { SAID, pid, story }] = [await startHost(), startDiary()];
  host.env.SAID = SAID;
  const running = host.start(draining(1000, listen));
  const theirs = await pid();
  await host.looks();
  for (const one of [...othersOf(running.child.pid, theirs), running.child.pid]) process.kill(one);
  expect([await running.ended, story()]).toEqual([0, 'asked drained']);
});

test('a handler that went with an exec does not hold the signal back', async () => {
  const { SAID, pid } = startDiary();
  const script = 'trap "exit 1" TERM; sleep 0.5; exec sh -c \'echo $$ >"$SAID"; exec sleep 600\'';
  const wrapped = new Application(['sh', '-c', script], { SAID }, () => undefined, 3_600_000);
  await pid();
  wrapped.signal('SIGTERM');
  expect(await wrapped.ended).toBe(143);
  await wrapped.stop();
});

test('after a slow stop it starts the key that is current by then', async () => {
  const host = await startHost();
  const wait = "setInterval(() => fs.existsSync('go') && setTimeout(process.exit, 1100), 50)";
  const running = host.start(
    application(wait, 'console.log(JSON.parse(fs.readFileSync(process.env.NOON_KEY_FILE)).key_id.at(-1))'),
  );
  await until(running.lines).toEqual(['0', 'start 0']);
  host.store(KEYS[1]);
  await until(running.lines).toContain('stop 0');
  host.store(KEYS[2]);
  writeFileSync(join(host.cwd, 'go'), '');
  await until(() => running.lines().slice(3)).toEqual(['2', 'start 2']);
});

function makeReleases({ cwd }) {
  for (const name of ['one', 'two']) {
    mkdirSync(join(cwd, name));
    const script = `#!/bin/sh\necho ${name} $(grep -o '[0-9]",' key.json | head -1 | cut -c1); exec sleep 600\n`;
    for (const file of ['start', 'start.sh']) writeFileSync(join(cwd, name, file), script, { mode: 0o755 });
  }
  return (name) => (rmSync(join(cwd, 'current'), { force: true }), symlinkSync(name, join(cwd, 'current')));
}

const startIn = (host, folder, command) =>
  host.start(command, {
    before: ['sh', '-c', `cd ${folder}; export PWD; exec "$@"`, 'sh'],
    flags: ['--file', 'key.json'],
  });

test('it follows the link that it was started in to the new release', async () => {
  const host = await startHost();
  const deploy = makeReleases(host);
  deploy('one');
  const running = startIn(host, 'current', ['./start']);
  await until(running.lines).toEqual(['one 0']);
  deploy('two');
  rmSync(join(host.cwd, 'one'), { recursive: true });
  host.store(KEYS[1]);
  await until(running.lines).toEqual(['one 0', 'two 1']);
  running.child.kill();
  await running.ended;
});

test.each([
  ['its folder', 'one', ['sh', 'start']],
  ['the program ./start', 'one/start', ['./start']],
  ['the file start', 'one/start', ['sh', '-e', 'start']],
  ['the file start.sh', 'one/start.sh', ['env', 'A=1', 'sh', 'start.sh']],
])('it stops nothing while %s is gone', async (words, path, command) => {
  const host = await startHost();
  makeReleases(host);
  const running = startIn(host, 'one', command);
  await until(running.lines).toEqual(['one 0']);
  rmSync(join(host.cwd, path), { recursive: true });
  host.store(KEYS[1]);
  await until(() => running.stderr).toContain(`could not be started again: ${words}`);
  expect(running.stderr).not.toContain('Restarting');
  rmSync(join(host.cwd, 'one'), { recursive: true, force: true });
  symlinkSync('two', join(host.cwd, 'one'));
  await until(running.lines).toEqual(['one 0', 'two 1']);
  running.child.kill();
  await running.ended;
});
