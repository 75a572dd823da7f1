import { expect, onTestFinished, test, vi } from 'vitest';
import { integrator } from '../drill/businesses.ts';
import { cdnPage } from '../drill/noon/simulator.ts';
import { ADDRESS, World } from '../drill/world.ts';
import { NoonApp } from '../examples/noon-app.ts';
import { LOCK, REISSUE, SHOP_SECRET } from './support/scene.ts';

async function start(switches, shop) {
  vi.useFakeTimers({ toFake: ['Date'] });
  const world = await World.start({ sessionOutlivesKey: false, reuseKeyPairs: true, ...switches });
  onTestFinished(() => (vi.useRealTimers(), world.close()));
  const business = integrator(world, shop);
  await world.deploy(business.policy);
  const app = new NoonApp(await world.noon.urlFrom(ADDRESS.shop), SHOP_SECRET);
  const call = () =>
    app.get('/identity/v1/whoami').then(
      ({ status }) => status,
      ({ message }) => message,
    );
  return {
    ...business,
    world,
    app,
    call,
    atOnce: async (amount) => [...new Set(await Promise.all(Array.from({ length: amount }, call)))],
    logins: () => world.noon.calls.filter(({ name }) => name === 'login').length,
    skip: (seconds) => vi.setSystemTime(Date.now() + seconds * 1000),
  };
}

test('while locked it pauses between logins, and it comes back after a re-issue without a restart', async () => {
  const { world, call, atOnce, logins, skip } = await start();
  expect(await call()).toBe(200);
  await world.invoke('lockdown', LOCK);
  const before = logins();
  for (let second = 0; second < 300; second++, skip(1))
    expect(await atOnce(5)).toEqual([expect.stringContaining('may be locked')]);
  // After 0, 5, 15, 35 and 75 seconds, then each minute.
  expect(logins() - before).toBe(8);
  await world.invoke('reissue', REISSUE);
  skip(60);
  expect(await call()).toBe(200);
});

test.each([false, true])(
  '50 calls at once share one login, where renewed cookies end the old ones: %s',
  async (renewsCookies) => {
    const { world, atOnce, logins } = await start({ renewsCookies });
    expect([await atOnce(50), await atOnce(50), logins(), world.noon.calls.length]).toEqual([
      [200],
      [200],
      1,
      101,
    ]);
    world.noon.api.sessions.clear();
    expect([await atOnce(50), logins()]).toEqual([[200], 2]);
  },
);

test('a POST is sent with its body, and is carried out once though the session had ended', async () => {
  const { world, app, call, shop } = await start();
  shop.account.isOwner = true;
  await call();
  world.noon.api.sessions.clear();
  const body = JSON.stringify({ user_code: shop.account.userCode, whitelisted_ips: [] });
  const response = await app.request('/identity/apiuser/v1/credential/create', { method: 'POST', body });
  expect([response.status, shop.account.keys.size]).toEqual([200, 2]);
});

test.each([
  ["a CDN's 403", cdnPage(403), 5],
  ["a CDN's 200", { status: 200, body: '<html>Checking your browser</html>' }, 5],
  ['a redirect', { status: 307, body: '', headers: { location: '/identity/public/v1/api/login' } }, 5],
  [
    'the rate limit',
    { status: 429, body: '{"status_id":8}', headers: { 'x-ratelimit-retry-after': '40' } },
    40,
  ],
])('%s at login is not taken for a lock, and is waited out', async (_name, answer, seconds) => {
  const { world, call, logins, skip } = await start();
  world.noon.fault = () => (logins() === 1 && world.noon.calls.length === 1 ? answer : undefined);
  expect(await call()).toContain(`${answer.status}, which says nothing about the key`);
  skip(seconds - 1);
  expect([await call(), logins()]).toEqual([expect.stringContaining('says nothing'), 1]);
  skip(1);
  expect(await call()).toBe(200);
});
