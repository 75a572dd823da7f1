import type { Socket } from 'node:net';
import type { buildConnector as Connect } from 'undici';
import buildConnector from 'undici/lib/core/connect.js';

const CONNECT_TIMEOUT_MS = 3000;
/** Short, because a gateway drops a connection that says nothing. */
const EARLY_SOCKET_LIFE_MS = 4000;

/** Lets the TLS handshake with Noon run while the key is still being fetched. */
export function earlyConnector({ host, hostname, protocol, port }: URL): {
  connect: Connect.connector;
  connectEarly: () => void;
} {
  const open = buildConnector({ timeout: CONNECT_TIMEOUT_MS });
  let early: { socket: Promise<Socket | null>; until: number } | undefined;
  return {
    connectEarly() {
      if (early && early.until > Date.now()) return;
      void early?.socket.then((unused) => unused?.destroy());
      const socket = new Promise<Socket | null>((resolve) => {
        // A failure here is not reported: the request's own connection meets it again.
        open({ host, hostname: hostname.replace(/^\[|\]$/g, ''), protocol, port }, (_error, opened) =>
          resolve(opened?.unref().on('error', () => undefined) ?? null),
        );
      });
      early = { socket, until: Date.now() + EARLY_SOCKET_LIFE_MS };
    },
    connect(options, callback) {
      const taken = early;
      early = undefined;
      if (!taken) return open(options, callback);
      void taken.socket.then((socket) => {
        if (socket?.readyState === 'open' && taken.until > Date.now()) return callback(null, socket.ref());
        socket?.destroy();
        open(options, callback);
      });
    },
  };
}
