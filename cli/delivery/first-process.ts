// A container's first process inherits every orphan, and must wait for it. Node cannot, but any shell does.
import { existsSync } from 'node:fs';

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
export function startUnderShell(): void {
  const { execve } = process as { execve?: Execve };
  // Some shells drop a variable whose name they could not spell.
  const keepsEnvironment = Object.keys(process.env).every((name) => /^[A-Za-z_]\w*$/.test(name));
  if (!execve || !keepsEnvironment || !existsSync('/bin/sh')) return;
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  execve('/bin/sh', ['sh', '-c', WAITER, 'noon-lockdown', ...command], { ...process.env });
}
