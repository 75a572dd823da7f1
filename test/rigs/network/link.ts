import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer as createTlsServer } from 'node:tls';
import type { Listener } from '../../../drill/http.ts';
import type { Certificate } from './certificate.ts';

async function listen(server: Server): Promise<number> {
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 2048 }), 'listening');
  return (server.address() as AddressInfo).port;
}

/**
 * The way to a stand-in as a client meets it: TLS, and distance. Opening a connection costs a round trip, and so
 * does everything sent on it. The whole trip is spent on the way in, so a call is done when its caller hears of it.
 */
export class Link {
  url = '';
  connections = 0;
  /** What becomes of new connections: `reset` meets the first bytes of their handshake. */
  fault: () => 'reset' | undefined = () => undefined;
  private readonly fates = new Map<Socket, 'carry' | 'reset' | 'swallow'>();
  private readonly servers: Server[] = [];

  private constructor(private readonly roundTripMs: number) {}

  static async to({ server }: Listener, { key, cert }: Certificate, roundTripMs = 0): Promise<Link> {
    const link = new Link(roundTripMs);
    const tls = createTlsServer({ key, cert, noDelay: true }, (socket) => server.emit('connection', socket));
    const tlsPort = await listen(tls);
    const front = createServer({ noDelay: true }, (client) => link.relay(client, tlsPort));
    link.url = `https://localhost:${await listen(front)}`;
    link.servers.push(tls, front);
    return link;
  }

  /** As a NAT gateway does to idle connections, it forgets the open ones and tells neither end. */
  forgetConnections(fate: 'reset' | 'swallow'): void {
    for (const client of this.fates.keys()) this.fates.set(client, fate);
  }

  closeConnections(): void {
    for (const client of this.fates.keys()) client.destroy();
  }

  close(): void {
    for (const server of this.servers) server.close();
    this.closeConnections();
  }

  private relay(client: Socket, port: number): void {
    this.connections++;
    this.fates.set(client, this.fault() ?? 'carry');
    const server = connect({ port, host: '127.0.0.1', noDelay: true });
    const connectedAt = performance.now() + this.roundTripMs;
    let queue = Promise.resolve();
    const send = (action: () => void): void => {
      const dueAt = Math.max(performance.now(), connectedAt) + this.roundTripMs;
      queue = queue.then(() => until(dueAt)).then(action);
    };
    client.on('data', (chunk) => {
      const fate = this.fates.get(client);
      if (fate === 'reset') client.resetAndDestroy();
      if (fate === 'carry') send(() => server.write(chunk));
    });
    client.on('close', () => {
      this.fates.delete(client);
      send(() => server.destroy());
    });
    server.pipe(client);
    for (const socket of [client, server]) socket.on('error', () => client.destroy());
  }
}

/** A timer may fire a little early, and no trip may be shorter than it claims. */
async function until(time: number): Promise<void> {
  while (performance.now() < time) await sleep(time - performance.now());
}
