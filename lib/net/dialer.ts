import { EventEmitter, once } from 'node:events';
import type { Socket } from 'node:net';
import { connect, type FindProxy, type ConnectStage } from './connect.ts';

/** Short, because a gateway drops idle connections. */
const SPARE_LIFE_MS = 4000;

type Connection = Promise<Socket>;

const ignore = (): undefined => undefined;

/** Opens connections to one address, in advance if asked, so that handshakes overlap with other work. */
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

  /** Ensures that at least `count` connections are open or opening. */
  prepare(count: number): void {
    while (this.live.size < count) {
      const spare = this.dial();
      this.spares.add(spare);
      // A spare's failure is ignored: the request's own connection will hit the same error.
      spare.then((socket) => {
        socket.on('error', ignore).unref();
        setTimeout(() => this.spares.has(spare) && socket.destroy(), SPARE_LIFE_MS).unref();
      }, ignore);
    }
  }

  /** Waits until a connection gets this far, or fails. That is the best time to load code, which blocks the process. */
  async reach(wait: ConnectStage): Promise<void> {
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

  /** Closes the spares. Whoever took a connection must close it. */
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
