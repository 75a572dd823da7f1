import { Agent as HttpAgent, type ClientRequestArgs } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { isIPv6 } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, type FindProxy } from './connect.ts';

type Done = (error: Error | null, socket?: Duplex) => void;

function connectedBy<A extends HttpAgent>(agent: A, scheme: string, findProxy: FindProxy | undefined): A {
  const createConnection = ({ host, port }: ClientRequestArgs, done: Done): undefined => {
    const target = new URL(`${scheme}://${host && isIPv6(host) ? `[${host}]` : host}:${port}`);
    connect(target, findProxy).then((socket) => done(null, socket), done);
  };
  return Object.assign(agent, { createConnection });
}

/** Connection pools for clients that are built on Node's own HTTP, such as the AWS SDK. */
export class Agents {
  readonly httpAgent: HttpAgent;
  readonly httpsAgent: HttpsAgent;

  constructor(findProxy?: FindProxy) {
    this.httpAgent = connectedBy(new HttpAgent({ keepAlive: true }), 'http', findProxy);
    this.httpsAgent = connectedBy(new HttpsAgent({ keepAlive: true }), 'https', findProxy);
  }

  /** Closes each connection once it is idle. */
  hangUp(): void {
    for (const { freeSockets, sockets } of [this.httpAgent, this.httpsAgent]) {
      for (const socket of Object.values(freeSockets).flat()) socket?.destroy();
      for (const socket of Object.values(sockets).flat()) socket?.once('free', () => socket.destroy());
    }
  }
}
