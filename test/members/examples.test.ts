import { expect, onTestFinished, test, vi } from 'vitest';
import { AwsFault } from '../../drill/aws/wire.ts';
import { integrator, openSellers } from '../../drill/businesses.ts';
import { ADDRESS, World } from '../../drill/world.ts';
import { Sellers } from '../../examples/many-sellers.ts';
import { NoonApp } from '../../examples/noon-app.ts';
import { handleCallback } from '../../examples/oauth-callback.ts';
import { SHOP_SECRET } from '../support/scene.ts';

async function start() {
  vi.useFakeTimers({ toFake: ['Date'] });
  const world = await World.start({ sessionOutlivesKey: false, reuseKeyPairs: true });
  onTestFinished(() => (vi.useRealTimers(), world.close()));
  const business = integrator(world);
  openSellers(business);
  await world.deploy(business.policy);

  const baseUrl = await world.noon.urlFrom(ADDRESS.shop);
  const settings = {
    noon: new NoonApp(baseUrl, SHOP_SECRET),
    clientId: 'id',
    clientSecret: 'secret',
    functionName: 'noon-lockdown-prod-accounts',
    group: 'sellers',
  };
  const callback = (name, { state = 'ours', asName = name } = {}) => {
    const query = new URLSearchParams({ code: world.noon.api.approve(name, 'PRJ7001'), state });
    return handleCallback(settings, query, { state: 'ours', name: asName });
  };
  return { world, callback, sellers: new Sellers(baseUrl, 'noon/sellers/') };
}

test("the backend calls Noon as each seller that the callback has added, and one's lock touches no other", async () => {
  const { world, callback, sellers } = await start();
  expect(await callback('riyadh')).toEqual({
    account: 'riyadh',
    secret: 'noon/sellers/riyadh',
    projectCode: 'PRJ7001',
  });
  await callback('jeddah');
  const whoami = (name) =>
    sellers
      .get(name)
      .get('/identity/v1/whoami')
      .then(
        (response) => response.text(),
        ({ message }) => message,
      );
  const both = () => Promise.all(['riyadh', 'jeddah'].map(whoami));
  const said = (...texts) => texts.map((text) => expect.stringContaining(text));
  expect(await both()).toEqual(said('riyadh@', 'jeddah@'));

  await world.invoke('lockdown', { action: 'lockdown', accounts: ['riyadh'] });
  expect(await both()).toEqual(said('may be locked', 'jeddah@'));

  await world.invoke('reissue', { action: 'reissue', accounts: ['riyadh'] });
  vi.setSystemTime(Date.now() + 60_000);
  expect(await both()).toEqual(said('riyadh@', 'jeddah@'));
});

test('the callback makes no exchange for another state, and gives the cause of a refusal', async () => {
  const { world, callback } = await start();
  await expect(callback('riyadh', { state: 'forged' })).rejects.toThrow('not for this seller');
  expect(world.noon.calls).toEqual([]);
  await expect(callback('riyadh', { asName: 'shop' })).rejects.toThrow('The name shop is taken');
});

test('the callback repeats a call whose answer was lost, and the seller joins once', async () => {
  const { world, callback } = await start();
  const { invoke } = world.aws;
  world.aws.invoke = async (...args) => {
    world.aws.invoke = invoke;
    await invoke(...args);
    throw new AwsFault('Lost', 'No answer');
  };

  expect((await callback('riyadh')).account).toBe('riyadh');
  expect(world.noon.calls.filter(({ name }) => name === 'create')).toHaveLength(1);
});
