// `run` as a container's first process, in a namespace of its own.
import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { application, KEYS, startHost, until } from '../support/one-secret.ts';

const CONTAINER = ['unshare', '--map-root-user', '--pid', '--mount-proc', '--kill-child'];
const hasNamespaces = spawnSync(CONTAINER[0], [...CONTAINER.slice(1), 'true']).status === 0;
const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);

describe
  .runIf(hasNamespaces)
  .each([...new Set([process.execPath, process.env.LAMBDA_NODE ?? process.execPath])])('on %s', (node) => {
  beforeAll(() => void execFileSync('npm', ['run', '-s', 'build']));

  test('it restarts past orphans, passes on input, a signal and the exit code, and clears orphans or says that it cannot', async () => {
    const host = await startHost();
    const echoing = application(
      'process.exit(3)',
      "process.stdin.on('data', (text) => process.stdout.write(text))",
    );
    const command = ['sh', '-c', '(true &); (sleep 600 &); exec "$@"', 'sh', ...echoing];
    const running = host.start(command, { before: CONTAINER, node });
    await until(running.lines).toEqual(['start 0']);
    host.store(KEYS[1]);
    await until(running.lines).toEqual(['start 0', 'stop 0', 'start 1']);
    running.child.stdin.write('typed\n');
    await until(() => running.lines().at(-1)).toBe('typed');

    const [first] = childrenOf(running.child.pid);
    const canClear = execFileSync(node, ['-p', "'execve' in process"], { encoding: 'utf8' }) === 'true\n';
    // Ourselves, and the one orphan that still runs.
    if (canClear) await until(() => childrenOf(first).length).toBe(2);
    expect([running.stderr.includes('--init'), running.stderr.includes('killed')]).toEqual([
      !canClear,
      false,
    ]);
    process.kill(Number(first), 'SIGTERM');
    expect([await running.ended, running.lines().at(-1), readdirSync(host.tmp)]).toEqual([3, 'stop 1', []]);
  });
});
