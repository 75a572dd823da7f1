import { once } from 'node:events';
import { createProxy } from 'proxy';
import { onTestFinished } from 'vitest';
import { makeCertificate } from '../rigs/network/certificate.ts';
import { Link } from '../rigs/network/link.ts';

export async function certificate(validity) {
  const made = await makeCertificate(validity);
  onTestFinished(() => made.close());
  return made;
}

export async function startLink(door, madeCertificate, roundTripMs) {
  const link = await Link.to(door, madeCertificate, roundTripMs);
  onTestFinished(() => link.close());
  return link;
}

/** A forward proxy that is not ours, on loopback. It notes where each tunnel leads, and opens none beyond loopback. */
export async function startProxy(login) {
  const server = createProxy();
  const tunnels = [];
  const sockets = new Set();
  const wanted = login && `Basic ${Buffer.from(login).toString('base64')}`;
  server.authenticate = ({ url, headers }) => {
    tunnels.push(url);
    return /^(localhost|127\.0\.0\.1):/.test(url) && headers['proxy-authorization'] === wanted;
  };
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return { host: `127.0.0.1:${server.address().port}`, tunnels };
}
