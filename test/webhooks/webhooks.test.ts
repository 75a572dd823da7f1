import { expect, test } from 'vitest';
import { RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY, cdnPage } from '../../drill/noon/simulator.ts';
import { HOUR } from '../../lib/util/time.ts';
import { startWithChannels } from '../support/channels.ts';
import { LOCK, SCHEDULED, startScene } from '../support/scene.ts';

const RESPONDER = `responder:${RESPONDER_SECRET}`;
const at = (host, token = 'ourtoken') => `https://user:${token}@${host}/hooks/${token}?sig=${token}#${token}`;
const webhook = (code, url, isActive = true) => ({ project: 'PRJ1234', code, url, isActive });

async function start(options) {
  const scene = await startWithChannels({
    pagerSeverity: 'critical',
    arrange: ({ noon }) =>
      noon.directory.webhooks.push(
        webhook('ORDERS', at('shop.example')),
        webhook('OLD', at('old.example'), false),
      ),
    ...options,
  });
  return Object.assign(scene, { webhooks: scene.noon.directory.webhooks });
}

test('the first sight is recorded and told as info, and nothing more while nothing changes', async () => {
  const scene = await start();
  expect([await scene.after(HOUR), scene.world.notifications]).toMatchObject([
    [],
    [
      {
        attributes: { severity: 'info' },
        message: expect.stringContaining('ORDERS to shop.example; OLD to old.example (switched off)'),
      },
    ],
  ]);
});

test.each([
  [
    'a new one',
    (all) => all.push(webhook('NEW', at('thief.example', 'theirtoken'))),
    'NEW is new, and leads to thief.example',
  ],
  [
    'another host',
    ([orders]) => (orders.url = at('thief.example', 'theirtoken')),
    'ORDERS led to shop.example, and now leads to thief.example',
  ],
  [
    'another path',
    ([orders]) => (orders.url = at('shop.example', 'theirtoken')),
    'now leads to another address at shop.example',
  ],
  ['no address at all', ([orders]) => (orders.url = 'theirtoken'), 'now leads to an unreadable address'],
  [
    'one that is on again',
    ([, old]) => (old.isActive = true),
    'OLD was off, and is on again, to old.example',
  ],
])(
  '%s pages once, until a person dismisses it, and no token is shown or stored',
  async (_name, change, words) => {
    const { channels, ...scene } = await start({ switches: { countOfZero: 'left-out' } });
    change(scene.webhooks);
    await Promise.all([scene.cold('sweep', SCHEDULED), scene.cold('sweep', SCHEDULED)]);
    await scene.run('sweep', SCHEDULED);
    expect(scene.world.notifications.slice(1)).toMatchObject([
      { attributes: { severity: 'critical' }, message: expect.stringContaining(words) },
    ]);
    expect([channels.pages.length, channels.open.size]).toEqual([1, 1]);
    const doctor = await scene.world.invoke('reissue', { action: 'diagnose' });
    const written = [
      scene.aws.sns.published,
      scene.world.logs,
      channels.heard,
      doctor,
      await scene.row(RESPONDER),
      await scene.history(RESPONDER),
    ];
    expect(JSON.stringify(written)).not.toMatch(/(our|their)token|\/hooks/);
    await scene.dismiss(RESPONDER);
    await scene.world.deliver();
    expect([channels.open.size, await scene.after(HOUR), scene.keyCalls()]).toEqual([0, [], []]);
  },
);

test('switching one off is no news, and switching it on again is', async () => {
  const scene = await start();
  const heard = [];
  for (const isActive of [false, true]) {
    scene.webhooks[0].isActive = isActive;
    heard.push(await scene.after(HOUR));
  }
  expect(heard).toEqual([[], [`${RESPONDER} noted`]]);
});

test('a project that had none is watched too, and an answer that leaves them out forgets none', async () => {
  const scene = await startScene({ switches: { countOfZero: 'left-out' } });
  await scene.sweep();
  scene.noon.directory.webhooks.push(webhook('NEW', at('thief.example')));
  expect([await scene.after(HOUR), scene.lastSeverity()]).toEqual([[`${RESPONDER} noted`], 'critical']);
  scene.failNoon('destinations', { status: 200, body: '{}' });
  expect([await scene.after(HOUR), await scene.after(HOUR)]).toEqual([[], []]);
});

test.each([
  ['an integrator', {}],
  ['an integrator, after the automatic re-issue', { shop: { reissue: 'auto' } }],
  ['a seller', { business: seller }],
  [
    'a seller whose cookies are renewed',
    { business: seller, shop: { reissue: 'auto' }, switches: { renewsCookies: true } },
  ],
])("a lockdown's follow-up finds what was left, for %s", async (_name, options) => {
  const scene = await start(options);
  scene.webhooks.push(webhook('NEW', at('thief.example')));
  const listings = scene.noonCalls('destinations').length;
  await scene.lock();
  expect(scene.noonCalls('destinations').length).toBe(listings);
  await scene.world.deliver();
  expect(scene.channels.pages).toEqual([`${RESPONDER}: orders may be going to a STRANGER`]);
  expect(scene.noon.directory.isLive(scene.storedKeyId(RESPONDER_SECRET))).toBe(true);
});

test('a lockdown does not fail for want of that follow-up', async () => {
  const scene = await startScene();
  scene.fault = ({ name }) => (name === 'topics.followUp' ? 'fail' : undefined);
  expect((await scene.world.invoke('lockdown', LOCK)).results).toMatchObject([{ outcome: 'contained' }]);
});

test.each([
  ['a missing role', { status: 403, body: 'PERMISSION_DENIED' }],
  ['a redirect to the login', { status: 307, body: '' }],
  ["a CDN's page", cdnPage(404)],
  ['an outage', BAD_GATEWAY],
  ['an answer of another shape', { status: 200, body: '{"error":"no"}' }],
])('after %s, only doctor says that they cannot be listed', async (_name, answer) => {
  const scene = await start();
  scene.failNoon('destinations', answer, Infinity);
  expect(await scene.after(HOUR)).toEqual([]);
  await scene.run('lockdown', LOCK);
  expect(scene.world.notifications.slice(1).map(({ subject }) => subject)).toEqual([
    expect.stringContaining('is locked'),
  ]);
  const { results } = await scene.world.invoke('reissue', { action: 'diagnose' });
  expect(results.at(-1)).toMatchObject({
    step: 'webhooks',
    reason: expect.stringContaining('cannot be listed'),
  });
});

test('a change that could not be sent is told by a later sweep', async () => {
  const scene = await start();
  scene.webhooks.push(webhook('NEW', at('thief.example')));
  scene.fault = ({ port }) => (port === 'topics' ? 'fail' : undefined);
  await scene.sweep();
  scene.fault = () => undefined;
  await scene.after(HOUR);
  await scene.world.deliver();
  expect([scene.lastSeverity(), scene.channels.open.size]).toEqual(['critical', 1]);
});
