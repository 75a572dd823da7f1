import { readFileSync, rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { integrator } from '../../drill/businesses.ts';
import { World } from '../../drill/world.ts';
import { systemClock } from '../../lib/util/clock.ts';
import { FunctionProcess } from '../rigs/packaged/function-process.ts';
import { packagePolicy } from '../rigs/packaged/package.ts';
import { startChannels } from '../support/channels.ts';
import { HEARTBEAT, LOCK, SHOP_SECRET } from '../support/scene.ts';

test('the packaged functions page, re-issue, restart the application and resolve', async () => {
  let aheadMs = 0;
  const world = await World.start(
    { reuseKeyPairs: true },
    { ...systemClock, now: () => Date.now() + aheadMs },
  );
  const channels = await startChannels();
  const { policy } = integrator(world, { reissue: 'auto', restart: [{ ecsService: 'prod/web' }] });
  policy.notifications = { channels: channels.install(world.aws) };
  policy.stack = { subnetIds: ['subnet-1a'], securityGroupIds: ['sg-1a'] };
  const web = world.aws.ecs.add('prod/web', () => world.keyInSecret(SHOP_SECRET).key_id);
  const packaged = await packagePolicy(await world.policyText(policy));
  const children = Object.fromEntries(
    ['lockdown', 'reissue', 'channels', 'restart'].map((name) => [
      name,
      new FunctionProcess(packaged, name, world.aws),
    ]),
  );
  onTestFinished(() => {
    for (const child of Object.values(children)) child.stop();
    rmSync(packaged.folder, { recursive: true });
    channels.close();
    return world.close();
  });
  const run = async (to, event) => {
    for (let next = { to, event }; next; next = world.undelivered.shift())
      expect((await children[next.to].invoke(next.event)).error).toBeUndefined();
  };

  await run('lockdown', LOCK);
  aheadMs = 200_000;
  await run('restart', HEARTBEAT);
  expect([channels.malformed, channels.counts(), channels.pages.length, channels.open.size]).toEqual([
    [],
    [2, 2, 2, 2],
    1,
    0,
  ]);
  expect(web.serving().map(({ holds }) => world.noon.directory.isLive(holds))).toEqual([true]);
  expect(world.notifications.at(-1).subject).toContain('has restarted');
  for (const token of channels.tokens) expect(children.channels.output).not.toContain(token);

  const { Resources } = JSON.parse(readFileSync(packaged.templatePath, 'utf8'));
  const inVpc = Object.keys(Resources).filter((id) => Resources[id].Properties?.VpcConfig);
  expect(inVpc).toEqual([
    'LockdownLambdaFunction',
    'ReissueLambdaFunction',
    'SweepLambdaFunction',
    'AccountsLambdaFunction',
  ]);
});
