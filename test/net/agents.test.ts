import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { listenOnLoopback } from '../../drill/http.ts';
import { Agents } from '../../lib/net/agents.ts';

test.each([
  [false, 1],
  [true, 2],
])('hanging up during a call (%s) leaves %d connections to serve two calls', async (hangsUp, expected) => {
  const agents = new Agents();
  const ports = new Set();
  const door = await listenOnLoopback(async ({ socket }, response) => {
    if (hangsUp) agents.hangUp();
    ports.add(socket.remotePort);
    response.end();
  });
  onTestFinished(() => door.close());
  const call = () =>
    new Promise((resolve) => get(door.url, { agent: agents.httpAgent }, resolve)).then(text).then(nextTurn);
  await call().then(call);
  expect(ports.size).toBe(expected);
});
