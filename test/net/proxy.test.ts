import { expect, test } from 'vitest';
import { ADDRESS } from '../../drill/world.ts';
import { proxyInEnvironment } from '../../lib/net/proxy.ts';
import { startProxy } from '../support/network.ts';
import { HEARTBEAT, LOCK, startScene } from '../support/scene.ts';

test.each([
  ['', 'https://localhost:8443', true],
  ['*', 'https://a.example.com', false],
  ['example.com', 'https://a.example.com', false],
  ['.Example.com', 'https://example.com', false],
  ['*.example.com', 'https://a.example.com', false],
  ['example.com', 'https://notexample.com', true],
  ['other.org, example.com:443', 'https://example.com', false],
  ['example.com:8443', 'https://example.com', true],
  ['::1', 'http://[::1]:80', false],
  ['[::1]:81', 'http://[::1]:80', true],
])('with NO_PROXY=%s, %s takes the proxy: %s', (NO_PROXY, target, isProxied) => {
  const proxy = proxyInEnvironment(new URL(target), { HTTPS_PROXY: 'proxy.example.com:3128', NO_PROXY });
  expect(proxy?.href).toBe(isProxied ? 'http://proxy.example.com:3128/' : undefined);
});

test.each(['socks5://ann:hunter2@proxy:1080', 'http://ann:hunter2#@proxy', 'http://ann:12/hunter2@proxy'])(
  'the address %s is refused without being shown',
  (HTTPS_PROXY) => {
    const find = () => proxyInEnvironment(new URL('https://example.com'), { HTTPS_PROXY });
    expect(find).toThrow(/^HTTPS_PROXY is not like (?!.*hunter2)/);
  },
);

async function startBehindProxy(valueOf) {
  const proxy = await startProxy('fn:hunter2');
  const scene = await startScene({ policy: { noon: { proxySecret: 'noon/proxy' } } });
  if (valueOf) scene.aws.secrets.set('noon/proxy', valueOf(`http://fn:hunter2@${proxy.host}`));
  return Object.assign(scene, { proxy });
}

test.each([
  ['bare', (url) => `${url}\r\n`],
  ['quoted', (url) => JSON.stringify(url)],
  ['as a key/value pair', (url) => JSON.stringify({ url })],
])(
  'the functions reach Noon, and only Noon, through a proxy whose address is stored %s',
  async (_form, valueOf) => {
    const scene = await startBehindProxy(valueOf);
    expect([(await scene.lock()).outcome, (await scene.reissue()).outcome]).toEqual([
      'contained',
      'reissued',
    ]);
    expect(new Set(scene.proxy.tunnels)).toEqual(
      new Set([new URL(await scene.noon.urlFrom(ADDRESS.functions)).host]),
    );
  },
);

test.each([
  ['is missing', undefined, 'does not exist'],
  ['holds two values', (url) => JSON.stringify({ url, other: url }), 'exactly one value'],
  ['holds a wrong password', (url) => url.replace('hunter2', 'hunter2x'), 'another user name or password'],
  ['names a proxy that is down', () => 'http://fn:hunter2@127.0.0.1:9', 'no connection to the proxy'],
])(
  'where the secret %s, nothing goes to Noon directly, and the failure says why',
  async (_fault, valueOf, cause) => {
    const scene = await startBehindProxy(valueOf);
    const [result] = (await scene.thrown('lockdown', LOCK)).results;
    expect([result, scene.noon.calls]).toMatchObject([
      { code: 'proxy-failed', error: expect.stringContaining(cause) },
      [],
    ]);
    expect(JSON.stringify([result, scene.world.logs, scene.world.notifications])).not.toContain('hunter2');
  },
);

test('a warm function takes up a new address after a failure to read one', async () => {
  const scene = await startBehindProxy();
  expect(await scene.result('lockdown', HEARTBEAT)).toMatchObject({ code: 'proxy-failed' });
  scene.aws.secrets.set('noon/proxy', `fn:hunter2@${scene.proxy.host}`);
  expect(await scene.lock()).toMatchObject({ outcome: 'contained' });
});
