import { expect, onTestFinished, test } from 'vitest';
import { integrator } from '../drill/businesses.ts';
import { ADDRESS, World } from '../drill/world.ts';
import { NoonApp } from '../examples/noon-app.ts';
import { LOCK, REISSUE, SHOP_SECRET } from './support/scene.ts';

test('the example application comes back after a re-issue without a restart', async () => {
  const world = await World.start({ sessionOutlivesKey: false, reuseKeyPairs: true });
  onTestFinished(() => world.close());
  await world.deploy(integrator(world).policy);
  const app = new NoonApp(await world.noon.urlFrom(ADDRESS.shop), SHOP_SECRET);
  const call = async () => (await app.get('/identity/v1/whoami')).status;

  expect(await call()).toBe(200);
  await world.invoke('lockdown', LOCK);
  await expect(call()).rejects.toThrow('may be locked');
  await world.invoke('reissue', REISSUE);
  expect(await call()).toBe(200);
});

test('the example application does not follow a redirect at login', async () => {
  const world = await World.start({ reuseKeyPairs: true });
  onTestFinished(() => world.close());
  await world.deploy(integrator(world).policy);
  const location = `${await world.noon.urlFrom(ADDRESS.intruder)}/identity/public/v1/api/login`;
  world.noon.fault = () =>
    world.noon.calls.length === 1 ? { status: 307, body: '', headers: { location } } : undefined;
  const app = new NoonApp(await world.noon.urlFrom(ADDRESS.shop), SHOP_SECRET);
  await expect(app.get('/identity/v1/whoami')).rejects.toThrow('Noon answered 307');
  expect(world.noon.calls).toHaveLength(1);
});
