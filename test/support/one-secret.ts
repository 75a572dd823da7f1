import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { localAwsEnvironment } from '../../drill/aws/isolate.ts';
import { LocalAws } from '../../drill/aws/local-aws.ts';
import { BUILT_COMMAND, runCommand, scratchFolder } from './command-line.ts';
import { seededKeys } from './seeded-keys.ts';

export const SECRET = 'noon/shop';
export const KEYS = seededKeys(3).map((private_key, index) => ({
  key_id: `noon-partners-key-id-${String(index).repeat(32)}`,
  private_key,
  channel_identifier: 'shop@p1234.idp.noon.partners',
  project_code: 'PRJ1234',
  type: 'apijwt',
}));

export const until = (check) => expect.poll(check, { timeout: 60_000, interval: 20 });

/** An AWS account with one secret and no stack, and the built command aimed at it. */
export async function startHost() {
  const aws = await LocalAws.start();
  onTestFinished(() => aws.close());
  const [cwd, tmp] = [scratchFolder(), scratchFolder()];
  const env = { ...localAwsEnvironment(aws.url), PATH: process.env.PATH, TMPDIR: tmp };
  const store = (value) => aws.secrets.set(SECRET, typeof value === 'string' ? value : JSON.stringify(value));
  const calls = (operation) => aws.calls.filter((call) => call.operation === operation).length;
  store(KEYS[0]);
  return {
    aws,
    cwd,
    tmp,
    env,
    store,
    calls,
    /** Puts a label on the current version, as a lockdown does. */
    label: (VersionStage) =>
      aws.secrets.handle('UpdateSecretVersionStage', {
        SecretId: SECRET,
        VersionStage,
        MoveToVersionId: aws.secrets.handle('GetSecretValue', { SecretId: SECRET }).VersionId,
      }),
    pull: (...args) => runCommand(['pull', '--secret', SECRET, ...args], { env, cwd }),
    /** Until `run` has looked at the secret several times more. */
    looks: (from = calls('DescribeSecret')) => until(() => calls('DescribeSecret')).toBeGreaterThan(from + 3),
    start(command, { flags = [], every = '0.1', before = [], node = process.execPath } = {}) {
      const ours = [node, BUILT_COMMAND, 'run', '--secret', SECRET, '--every', every, ...flags];
      const [program, ...args] = [...before, ...ours, '--', ...command];
      const child = spawn(program, args, { env, cwd });
      const running = { child, stdout: '', stderr: '', lines: () => running.stdout.split('\n').slice(0, -1) };
      for (const stream of ['stdout', 'stderr'])
        child[stream].on('data', (text) => (running[stream] += text));
      running.ended = once(child, 'close').then(([code, signal]) => code ?? signal);
      onTestFinished(() => (child.kill(before.length > 0 ? 'SIGKILL' : 'SIGTERM'), running.ended));
      return running;
    },
  };
}

/** A program that reads its key once, and says when it starts and stops. */
export const application = (onTerm = 'process.exit()', more = '') => [
  process.execPath,
  '-e',
  `const id = process.env.NOON_KEY_ID.at(-1);
   process.on('SIGTERM', () => { console.log('stop', id); ${onTerm} });
   ${more};
   setInterval(() => {}, 1000);
   console.log('start', id);`,
];
