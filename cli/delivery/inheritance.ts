// What was meant for the application, and has reached this process in its place.
import { Server } from 'node:net';
import { isatty } from 'node:tty';

const FIRST_SOCKET = 3;
/** systemd says in these which process its sockets and its watchdog are for. */
const PID_VARIABLES = ['LISTEN_PID', 'WATCHDOG_PID'];

/** Asked at start, since a terminal that has hung up no longer says that it is one. */
export const HAS_TERMINAL = [0, 1, 2].some((descriptor) => isatty(descriptor));

/** The command that takes over systemd's sockets and watchdog. We keep the sockets too, so a restart drops no caller. */
export function withHandedOver(command: string[]): { words: string[]; descriptors: number[] } {
  const ours = PID_VARIABLES.filter((name) => process.env[name] === String(process.pid));
  if (ours.length === 0) return { words: command, descriptors: [] };
  const length = ours.includes('LISTEN_PID') ? Number(process.env.LISTEN_FDS) : 0;
  // Only the new process knows its id before the program starts.
  const script = `unset LISTEN_PIDFDID; export ${ours.map((name) => `${name}=$$`).join(' ')}; exec "$@"`;
  return {
    words: ['/bin/sh', '-c', script, 'noon-lockdown', ...command],
    descriptors: Array.from({ length }, (_, index) => FIRST_SOCKET + index),
  };
}

/** Node has applied NODE_OPTIONS to us as well. This frees the ports that a debugger or a preloaded module has taken. */
export async function freePorts(): Promise<void> {
  if (!process.env.NODE_OPTIONS || !process.features.inspector) return;
  const { close, Session } = await import('node:inspector/promises');
  close();
  // Nothing else lists a server that has been unreferenced.
  const session = new Session();
  session.connect();
  Object.assign(globalThis, { serverPrototype: Server.prototype });
  const { result } = await session.post('Runtime.evaluate', { expression: 'serverPrototype' });
  const { objects } = await session.post('Runtime.queryObjects', {
    prototypeObjectId: result.objectId ?? '',
  });
  await session.post('Runtime.callFunctionOn', {
    objectId: objects.objectId,
    functionDeclaration: 'function () { for (const server of this) if (server.listening) server.close(); }',
  });
  session.disconnect();
}
