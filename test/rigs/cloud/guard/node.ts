// Preloaded into each Node process of the rig. HTTP, TLS and undici all connect through net.Socket.
import { Socket as DatagramSocket } from 'node:dgram';
import { appendFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { basename } from 'node:path';

const ALLOWED = ['127.0.0.1', '::1', 'localhost'];
/** tsx, which runs a clone's scripts, looks for its own parent process there. */
const TSX_PIPE = new RegExp(`/tsx-\\w+/${process.ppid}\\.pipe$`);

const note = (line: string): void => appendFileSync(process.env.LOOPBACK_GUARD_LOG ?? '', `${line}\n`);

function refusal(target: string): Error {
  note(`refused ${target}`);
  return new Error(`The rig allows only loopback, and refused ${target}`);
}

/** connect() takes options, a port and a host, or a path. Node's own callers wrap these in an array. */
function targetOf(args: unknown[]): string {
  const [first, second] = args.flat();
  if (typeof first === 'object') {
    const { host, path } = first as { host?: string; path?: string };
    return path || host || 'localhost';
  }
  if (typeof first === 'string' && Number.isNaN(Number(first))) return first;
  return typeof second === 'string' ? second : 'localhost';
}

const connect = Reflect.get(Socket.prototype, 'connect') as (this: Socket, ...args: unknown[]) => Socket;

Socket.prototype.connect = function (this: Socket, ...args: unknown[]): Socket {
  const target = targetOf(args);
  if (ALLOWED.includes(target) || TSX_PIPE.test(target)) return connect.apply(this, args);
  // Before any look-up of the name.
  throw refusal(target);
};

// Nothing in the rig has a use for UDP.
DatagramSocket.prototype.send = DatagramSocket.prototype.connect = (): never => {
  throw refusal('UDP');
};

note(`guarding ${basename(process.argv[1] ?? 'node')}`);
