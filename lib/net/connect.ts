import { once } from 'node:events';
import { request } from 'node:http';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { connect as connectTls, createSecureContext, type SecureContext } from 'node:tls';
import { codeOf } from './error-code.ts';

/** For each stage: the connection, a proxy's tunnel and the handshake. */
const STAGE_TIMEOUT_MS = 3000;

/** Returns the proxy to use for an address, or undefined to connect directly. */
export type FindProxy = (target: URL) => Promise<URL | undefined> | URL | undefined;

/** Points at which a connection is waiting on the network and the CPU is free: TCP connect sent, TLS hello sent. */
export type ConnectStage = 'dialled' | 'greeted';

export const CONNECT_CURES = {
  'untrusted-certificate':
    'A proxy or a virus scanner may be inspecting TLS. If it is your own, set NODE_EXTRA_CA_CERTS to the path of its root certificate.',
  'proxy-failed':
    'Check the proxy and its address: HTTPS_PROXY and NO_PROXY for the command line, noon.proxySecret for the functions.',
} as const;

export type ConnectFault = 'unreachable' | keyof typeof CONNECT_CURES;

/** The connection failed, so no request was sent. Not a `Problem`, because the AWS SDK needs Node's `code`. */
export class ConnectError extends Error {
  override readonly name = 'ConnectError';

  constructor(
    readonly fault: ConnectFault,
    message: string,
    /** Node's error code, which the AWS SDK uses to decide on a retry. */
    readonly code?: string,
  ) {
    super(message);
  }
}

const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, '');
const portOf = ({ port, protocol }: URL): number => Number(port || (protocol === 'https:' ? 443 : 80));

/** Shared, since creating one takes a millisecond and a fleet opens many connections. */
let secureContext: SecureContext | undefined;
/** By host. Resuming a TLS session skips the certificate exchange. */
const tlsSessions = new Map<string, Buffer>();

async function reach<T>(socket: Socket, stage: Promise<T>): Promise<T> {
  const giveUp = (): void =>
    void socket.destroy(Object.assign(new Error('Timed out'), { code: 'ETIMEDOUT' }));
  const timer = setTimeout(giveUp, STAGE_TIMEOUT_MS);
  return stage.finally(() => clearTimeout(timer));
}

async function secure(plain: Socket, address: URL, onWait?: (wait: ConnectStage) => void): Promise<Socket> {
  if (address.protocol !== 'https:') return plain;
  const host = hostOf(address);
  const socket = connectTls({
    socket: plain,
    host,
    servername: isIP(host) ? undefined : host,
    secureContext: (secureContext ??= createSecureContext()),
    session: tlsSessions.get(address.host),
    ALPNProtocols: ['http/1.1'],
  });
  setImmediate(() => onWait?.('greeted'));
  await reach(socket, once(socket, 'secureConnect')).catch((error: unknown) => {
    tlsSessions.delete(address.host);
    if (!socket.authorizationError) throw error;
    const code = codeOf(error);
    const orClock = /EXPIRED|NOT_YET_VALID/.test(code) ? ", or this machine's clock is wrong" : '';
    const message = `the certificate of ${address.host} is not trusted${orClock}: ${code}`;
    throw new ConnectError('untrusted-certificate', message, code);
  });
  return socket.on('session', (session) => tlsSessions.set(address.host, session));
}

async function open(address: URL, onWait?: (wait: ConnectStage) => void): Promise<Socket> {
  const socket = connectTcp({ host: hostOf(address), port: portOf(address), noDelay: true });
  socket.once('connectionAttempt', () => onWait?.('dialled'));
  await reach(socket, once(socket, 'connect'));
  return secure(socket, address, onWait);
}

function authorization({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  const pair = `${unescape(username)}:${unescape(password)}`;
  return { 'proxy-authorization': `Basic ${Buffer.from(pair).toString('base64')}` };
}

async function tunnel(proxy: URL, target: URL): Promise<Socket> {
  const socket = await open(proxy);
  const path = `${target.hostname}:${portOf(target)}`;
  const headers = { host: path, ...authorization(proxy) };
  const asking = request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
  const [{ statusCode }] = (await reach(socket, once(asking, 'connect'))) as [{ statusCode: number }];
  if (statusCode >= 200 && statusCode < 300) return socket;
  socket.destroy();
  const why = statusCode === 407 ? 'wants another user name or password' : `would not connect to ${path}`;
  throw new ConnectError('proxy-failed', `the proxy ${proxy.host} ${why}: HTTP ${statusCode}`);
}

function blame(fault: ConnectFault, party: string): (error: unknown) => never {
  return (error) => {
    if (error instanceof ConnectError) throw error;
    throw new ConnectError(fault, `no connection to ${party}: ${codeOf(error)}`, codeOf(error));
  };
}

/** Opens a socket that is ready for a request. A proxy only ever sees a tunnel, and errors omit its password. */
export async function connect(
  target: URL,
  findProxy?: FindProxy,
  onWait?: (wait: ConnectStage) => void,
): Promise<Socket> {
  const proxy = await findProxy?.(target);
  if (!proxy) return open(target, onWait).catch(blame('unreachable', target.host));
  const socket = await tunnel(proxy, target).catch(blame('proxy-failed', `the proxy ${proxy.host}`));
  return secure(socket, target, onWait).catch(
    blame('unreachable', `${target.host} through the proxy ${proxy.host}`),
  );
}
