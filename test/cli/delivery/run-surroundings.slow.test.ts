// `run` under nohup, systemd, NODE_OPTIONS, and credentials that are rotated.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { BUILT_COMMAND } from '../../support/command-line.ts';
import { application, KEYS, SECRET, startHost, until } from '../../support/one-secret.ts';

async function listening(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return Object.assign(server, { port: server.address().port });
}

async function freePort() {
  const server = await listening();
  await once(server.close(), 'close');
  return server.port;
}

test('a hang-up ends neither it nor an application that has no handler, if there is no terminal', async () => {
  const host = await startHost();
  const running = host.start(['sh', '-c', 'echo up; exec sleep 600']);
  await until(running.lines).toEqual(['up']);
  running.child.kill('SIGHUP');
  await host.looks();
  running.child.kill();
  expect(await running.ended).toBe(143);
});

test("systemd's socket and watchdog go to each copy of the application, under its own process id", async () => {
  const [{ env, store }, server] = [await startHost(), await listening()];
  const serving = `const { env, pid } = process;
    const answer = [env.NOON_KEY_ID.at(-1), env.LISTEN_PID == pid, env.WATCHDOG_PID == pid, env.LISTEN_FDS].join();
    http.createServer((_, response) => response.setHeader('connection', 'close').end(answer)).listen({ fd: 3 })`;
  const ours = [process.execPath, BUILT_COMMAND, 'run', '--secret', SECRET, '--every', '0.1'];
  const activating = 'export LISTEN_FDS=1 LISTEN_PID=$$ WATCHDOG_PID=$$; exec "$@"';
  const child = spawn('sh', ['-c', activating, 'sh', ...ours, '--', process.execPath, '-e', serving], {
    env,
    stdio: ['ignore', 'ignore', 'inherit', server._handle.fd],
  });
  onTestFinished(() => (child.kill(), once(child, 'close')));
  server.close();
  const ask = () => fetch(`http://127.0.0.1:${server.port}`).then((answer) => answer.text(), String);
  expect(await ask()).toBe('0,true,true,1');
  store(KEYS[1]);
  await until(ask).toBe('1,true,true,1');
});

test("NODE_OPTIONS' ports and signal handlers are the application's alone", async () => {
  const [host, port, debugPort] = [await startHost(), await freePort(), await freePort()];
  const preload = `require('net').createServer().listen(${port}, '127.0.0.1').unref();
    process.on('SIGTERM', () => setTimeout(() => process.exit(process.env.NOON_KEY_ID ? 4 : 5), 50));`;
  writeFileSync(join(host.cwd, 'metrics.cjs'), preload);
  host.env.NODE_OPTIONS = `-r ./metrics.cjs --inspect=127.0.0.1:${debugPort}`;
  const running = host.start(application('', 'console.log(Boolean(inspector.url()))'));
  await until(running.lines).toEqual(['true', 'start 0']);
  await host.looks();
  running.child.kill();
  expect([await running.ended, running.stderr]).toEqual([4, expect.not.stringMatching(/failed|EADDRINUSE/)]);
});

test('credentials that were rotated in their file are taken up without a word', async () => {
  const host = await startHost();
  let valid = 'FIRST';
  const front = await listening((incoming, response) => {
    const { method, headers } = incoming;
    if (!headers.authorization.includes(`Credential=${valid}/`))
      return response.writeHead(400).end('{"__type":"ExpiredTokenException"}');
    incoming.pipe(
      request(host.aws.url, { method, headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
      ),
    );
  });
  const file = join(host.cwd, 'credentials');
  const rotate = (id) =>
    writeFileSync(file, `[default]\naws_access_key_id = ${(valid = id)}\naws_secret_access_key = x\n`);
  rotate('FIRST');
  Object.assign(host.env, {
    AWS_ACCESS_KEY_ID: undefined,
    AWS_SECRET_ACCESS_KEY: undefined,
    AWS_SHARED_CREDENTIALS_FILE: file,
    AWS_ENDPOINT_URL: `http://127.0.0.1:${front.port}`,
  });
  const running = host.start(application());
  await until(running.lines).toEqual(['start 0']);
  rotate('SECOND');
  host.store(KEYS[1]);
  await until(running.lines).toEqual(['start 0', 'stop 0', 'start 1']);
  expect(running.stderr).not.toContain('keeps running');
});

test("the shipped unit's command runs, and ends as the unit expects", async () => {
  const lines = readFileSync('recipes/shop.service', 'utf8').matchAll(/^(\w+)=(.*)/gm);
  const unit = Object.fromEntries([...lines].map(([, name, value]) => [name, value]));
  const { env, cwd } = await startHost();
  writeFileSync(join(cwd, 'server.js'), 'console.log(process.env.NOON_KEY_ID); setInterval(() => {}, 1000)');
  const words = unit.ExecStart.split(' noon-lockdown ')[1].split(' ');
  const child = spawn(process.execPath, [BUILT_COMMAND, ...words], { env, cwd });
  const [said] = await once(child.stdout, 'data');
  child.kill();
  expect([String(said).trim(), (await once(child, 'close'))[0], unit.KillMode]).toEqual([
    KEYS[0].key_id,
    Number(unit.SuccessExitStatus),
    'mixed',
  ]);
});
