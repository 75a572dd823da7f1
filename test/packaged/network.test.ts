import { rmSync } from 'node:fs';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { integrator } from '../../drill/businesses.ts';
import { ADDRESS, World } from '../../drill/world.ts';
import { makeCertificate } from '../rigs/network/certificate.ts';
import { Link } from '../rigs/network/link.ts';
import { FunctionProcess } from '../rigs/packaged/function-process.ts';
import { packagePolicy } from '../rigs/packaged/package.ts';
import { HEARTBEAT, LOCK, REISSUE } from '../support/scene.ts';

let world, business, packaged, certificate, noon, aws;

beforeAll(async () => {
  world = await World.start({ reuseKeyPairs: true });
  business = integrator(world, { reissue: 'auto' });
  business.policy.reissue = { maxAutomaticPerDay: 24 };
  certificate = await makeCertificate();
  noon = await Link.to(await world.noon.doorFrom(ADDRESS.functions), certificate, 10);
  aws = await Link.to(world.aws.door, certificate);
  packaged = await packagePolicy(await world.policyText(business.policy, noon.url));
});
afterAll(() => {
  rmSync(packaged.folder, { recursive: true });
  for (const part of [noon, aws, certificate, world]) part.close();
});
beforeEach(() => {
  Object.assign(noon, { connections: 0, fault: () => undefined });
  if (business.shop.account.keys.size === 0) world.noon.directory.addKey(business.shop.account);
});

function start(name) {
  const settings = { AWS_ENDPOINT_URL: aws.url, NODE_EXTRA_CA_CERTS: certificate.path };
  const child = new FunctionProcess(packaged, name, world.aws, settings);
  onTestFinished(() => child.stop());
  return child;
}

test('a cold lockdown logs in, removes and checks on one TLS connection', async () => {
  const { report } = await start('lockdown').invoke(LOCK);
  expect([report.results[0].outcome, noon.connections]).toEqual(['contained', 1]);
});

test.each(['reset', 'swallow'])(
  'connections that died between two invocations (%s) change nothing',
  async (fate) => {
    const child = start('lockdown');
    await child.invoke(HEARTBEAT);
    for (const link of [noon, aws]) link.forgetConnections(fate);
    const [result] = (await child.invoke(LOCK)).report.results;
    expect(result).toMatchObject({ outcome: 'contained', keysRemoved: 1, reissue: 'auto' });
    expect([result.ledger, result.countUncertain, child.output]).toEqual([
      undefined,
      undefined,
      expect.not.stringContaining('WARN'),
    ]);
  },
);

test('a reset during the handshake leaves no doubt that the create was never sent', async () => {
  await start('lockdown').invoke(LOCK);
  const child = start('reissue');
  world.noon.calls.length = 0;
  // The answer that finds the account empty closes its connection, so the create needs a new one.
  let resets = 0;
  world.noon.fault = ({ name }) => {
    if (name !== 'remove') return undefined;
    noon.fault = () => (resets++ < 2 ? 'reset' : undefined);
    return { status: 200, body: '{"success":true}', headers: { connection: 'close' } };
  };
  onTestFinished(() => (world.noon.fault = () => undefined));
  const [result] = (await child.invoke(REISSUE)).report.results;
  expect([result.outcome, result.possibleOrphan, business.shop.account.keys.size]).toEqual([
    'reissued',
    undefined,
    1,
  ]);
  expect(resets).toBeGreaterThan(2);
  // After a create that might have arrived, the account would be emptied once more.
  expect(world.noon.calls.map(({ name }) => name).join(' ')).toBe('login whoami remove create login');
});
