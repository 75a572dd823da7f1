import { Problem } from '../../lib/core/problem.ts';
import { SECOND } from '../../lib/core/time.ts';
import { startUnderShell } from '../delivery/first-process.ts';
import { SecretSource } from '../delivery/secret-source.ts';
import { Supervisor } from '../delivery/supervisor.ts';
import { watchSecret } from '../delivery/watch-secret.ts';
import { say, type GlobalOptions } from '../terminal.ts';

export interface RunOptions extends GlobalOptions {
  secret: string;
  file?: string;
  every: number;
}

const log = (line: string): void => say(`noon-lockdown: ${line}`);

export async function run(command: string[], options: RunOptions): Promise<number> {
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
  const supervisor = new Supervisor(command, options.file, log);
  supervisor.passOnSignals();
  const source = new SecretSource(options);
  // A role that may not describe the secret would never see a new key, and had better learn that now.
  const [first] = await Promise.all([source.read(), source.current()]);
  const warning = source.revocationWarning(first);
  if (warning) log(warning);
  await supervisor.useKey(source.keyIn(first));
  return watchSecret(first, {
    source,
    everyMs: options.every * SECOND,
    log,
    onKey: (key) => supervisor.useKey(key),
  });
}
