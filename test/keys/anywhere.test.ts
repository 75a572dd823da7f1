import { expect, test } from 'vitest';
import { ADDRESS } from '../../drill/world.ts';
import { comparePolicies } from '../../lib/policy/changes.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { policyText } from '../../lib/policy/write.ts';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { RENEW, SHOP_SECRET, startSwept } from '../support/scene.ts';

const ANYWHERE = { allowedIps: 'anywhere', expiresAfterDays: 30 };
const load = (settings, responder = '') =>
  parsePolicy(
    `responder: { secret: r${responder} }\naccounts:\n  shop: { userCode: u, secret: s, ${settings} }`,
  );

test.each([
  ['allowedIps: anywhere', 'expiresAfterDays too'],
  ['allowedIps: [anywhere, 9.9.9.9], expiresAfterDays: 30', 'one or the other'],
  ['allowedIps: 0.0.0.0/0, expiresAfterDays: 30', 'write anywhere'],
  ['allowedIps: Anywhere, expiresAfterDays: 30', 'write anywhere'],
])('"%s" is refused', (settings, cure) => {
  expect(() => load(settings)).toThrow(cure);
});

test("the functions' own addresses cannot be anywhere", () => {
  expect(() => load('', ', egressIps: anywhere, expiresAfterDays: 30')).toThrow('is not an IP address');
});

test('a deploy calls out keys with no IP lock, and the way back', () => {
  const { policy: open, warnings } = load('allowedIps: anywhere, expiresAfterDays: 30');
  const { policy: locked } = load('allowedIps: 9.9.9.9');
  const dangers = (before, after) => comparePolicies(before, after, 0).dangers;
  expect(warnings.filter((warning) => warning.includes('allowedIps'))).toEqual([
    expect.stringContaining('new keys of shop have no IP lock'),
  ]);
  expect([
    dangers(undefined, open),
    dangers(locked, open),
    dangers(open, open),
    dangers(open, locked),
  ]).toEqual([
    [expect.stringContaining('NO IP lock')],
    [expect.stringContaining('NO IP lock')],
    [],
    ['The next key of shop will work only from 9.9.9.9.'],
  ]);
  expect(parsePolicy(policyText(open)).policy).toEqual(open);
});

test('a shop with no fixed address gets a key that works anywhere, is never called locked, and is renewed before it expires', async () => {
  const scene = await startSwept({ shop: ANYWHERE });
  const { world } = scene;
  await scene.lock();
  expect([await scene.after(DAY), scene.lastMessage()]).toEqual([
    ['shop healthy', 'shop reminded'],
    expect.stringContaining('reissue shop'),
  ]);
  expect(await scene.reissue()).toMatchObject({ outcome: 'reissued', allowedIps: [], proof: 'proven' });
  expect(scene.lastMessage()).toContain('no IP lock, since allowedIps is anywhere');
  const first = world.keyInSecret(SHOP_SECRET);
  expect(await world.logsIn(first, ADDRESS.intruder)).toBe(true);
  expect(
    [...scene.shop.account.keys].map(({ expiresAt }) => Math.round((expiresAt - scene.clock.now()) / DAY)),
  ).toEqual([30]);

  expect([await scene.after(HOUR), await scene.after(24 * DAY)]).toEqual([[], ['shop renewed']]);
  expect(await world.logsIn(world.keyInSecret(SHOP_SECRET), ADDRESS.intruder)).toBe(true);
  expect(world.notifications.filter(({ message }) => /IP-locked|only from|locked to/.test(message))).toEqual(
    [],
  );
});

test('a key that still has its IP lock is pointed out once the policy says anywhere', async () => {
  const scene = await startSwept({ shop: { expiresAfterDays: 30 } });
  await scene.reissue(RENEW);
  await scene.change(ANYWHERE);
  expect(await scene.after(HOUR)).toEqual(['shop reminded']);
  expect(scene.lastMessage()).toContain('but the policy now says any address');
});
