import { existsSync } from 'node:fs';
import { InvalidArgumentError } from '@commander-js/extra-typings';
import { Problem } from '../../lib/util/problem.ts';
import { SECOND } from '../../lib/util/time.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { say } from '../shared/terminal.ts';
import { freePorts } from './inheritance.ts';
import { SecretSource } from './secret-source.ts';
import { Supervisor } from './supervisor.ts';
import { warningOf, watchSecret } from './watch-secret.ts';

function seconds(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text) && Number(text) >= 0.1 && Number(text) <= 86_400) return Number(text);
  throw new InvalidArgumentError('Give a number of seconds, from 0.1 to 86400.');
}

const flags = defineFlags((command) =>
  command
    .usage('--secret <name> [options] -- <command...>')
    .argument('<command...>', 'gets NOON_KEY_ID, NOON_PRIVATE_KEY, NOON_PROJECT_CODE and NOON_KEY_FILE')
    .requiredOption('--secret <name>', "the name or ARN of the account's secret")
    .option('--file <path>', 'put the key file here; by default in a private temporary folder')
    .option('--every <seconds>', 'how often to look for a new key', seconds, 30),
);
type RunOptions = OptionsOf<typeof flags>;

/**
 * A background job would lose its standard input, and a trapped signal ends a `wait` early. On a terminal the job gets
 * a group of its own, or it would hear Ctrl-C twice.
 */
const WAITER = `
[ -t 0 ] && set -m
exec 9<&0
"$@" <&9 9<&- &
child=$!
for signal in HUP INT QUIT TERM USR1 USR2 WINCH ALRM; do
  trap "again=1; kill -$signal $child 2>/dev/null" $signal
done
while again=; wait $child; code=$?; [ -n "$again" ] && [ $code -gt 128 ]; do :; done
exit $code`;

type Execve = (file: string, args: string[], env: NodeJS.ProcessEnv) => never;

/** Puts a shell in this process's place, which runs the same command again. Returns only where that cannot be done. */
function startUnderShell(): void {
  const { execve } = process as { execve?: Execve };
  // Some shells drop a variable whose name they could not spell.
  const keepsEnvironment = Object.keys(process.env).every((name) => /^[A-Za-z_]\w*$/.test(name));
  // It would also close the sockets that systemd has handed over.
  if (!execve || !keepsEnvironment || process.env.LISTEN_PID || !existsSync('/bin/sh')) return;
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  execve('/bin/sh', ['sh', '-c', WAITER, 'noon-lockdown', ...command], { ...process.env });
}

const log = (line: string): void => say(`noon-lockdown: ${line}`);

async function run(command: string[], options: RunOptions): Promise<number> {
  // Without `--`, a flag of the application's such as --profile would be taken for ours.
  if (process.argv.slice(-command.length).join('\0') !== command.join('\0'))
    throw new Problem(
      'bad-usage',
      'The command has flags of ours in it or after it.',
      'Put it last, after --.',
    );
  if (process.pid === 1) {
    startUnderShell();
    log(
      'As the first process, it cannot clear away orphaned processes here. If the application leaves any, start the container with --init.',
    );
  }
  // A log reader that has gone must not take the application with it.
  process.stderr.on('error', () => undefined);
  const source = new SecretSource(options);
  const supervisor = new Supervisor(command, options.file, source, log);
  supervisor.passOnSignals();
  const first = await source.readToWatch();
  const warning = warningOf(first);
  if (warning) log(warning);
  await freePorts();
  await supervisor.start(first);
  return watchSecret(first, {
    source,
    everyMs: options.every * SECOND,
    log,
    onKey: (current) => supervisor.useKey(current),
  });
}

export const command = defineCommand({
  summary: 'start it with its key, and again when the key changes',
  flags,
  examples: [
    'run --secret noon/shop -- node server.js',
    'run --secret noon/shop --file noon_credentials_sensitive.json -- python sync.py',
  ],
  run: run,
});
