import { EventEmitter, once } from 'node:events';
import type { Socket } from 'node:net';
import { connect, type FindProxy, type Wait } from './connect.ts';

/** Short, because a gateway drops a connection that says nothing. */
const SPARE_LIFE_MS = 4000;

type Connection = Promise<Socket>;

const ignore = (): undefined => undefined;

/** Opens connections to one address, ahead of need if asked, so that a handshake runs beside other work. */
export class Dialer {
  private readonly live = new Set<Connection>();
  /** Those that no request has taken yet. */
  private readonly spares = new Set<Connection>();

  private readonly waits = new EventEmitter();
  private readonly reached = { dialled: once(this.waits, 'dialled'), greeted: once(this.waits, 'greeted') };

  constructor(
    readonly target: URL,
    private readonly findProxy?: FindProxy,
  ) {}

  /** Sees to it that so many connections are open or on their way. */
  prepare(count: number): void {
    while (this.live.size < count) {
      const spare = this.dial();
      this.spares.add(spare);
      // A spare's failure is not reported: the request's own connection meets it again.
      spare.then((socket) => {
        socket.on('error', ignore).unref();
        setTimeout(() => this.spares.has(spare) && socket.destroy(), SPARE_LIFE_MS).unref();
      }, ignore);
    }
  }

  /** Loading code blocks the process, so it is best done once a connection has come this far, or has failed. */
  async reach(wait: Wait): Promise<void> {
    this.prepare(1);
    await Promise.race([this.reached[wait], ...this.live]).catch(ignore);
  }

  async take(): Promise<Socket> {
    const [spare] = this.spares;
    if (!spare) return this.dial();
    this.spares.delete(spare);
    const socket = await spare;
    return socket.readyState === 'open' ? socket.ref() : this.take();
  }

  /** Closes the spares. The connections that were taken are their takers' to close. */
  hangUp(): void {
    for (const spare of this.spares) spare.then((socket) => socket.destroy(), ignore);
    this.spares.clear();
    this.live.clear();
  }

  private dial(): Connection {
    const connection = connect(this.target, this.findProxy, (wait) => this.waits.emit(wait));
    const forget = (): void => [this.live, this.spares].forEach((set) => set.delete(connection));
    this.live.add(connection);
    connection.then((socket) => socket.once('close', forget), forget);
    return connection;
  }
}
