import { expect, test } from 'vitest';
import { withSecretExposed } from '../../lib/ledger/transitions/status.ts';
import { holdsPass } from '../../lib/secret-reads/pass.ts';
import { withDailyNews } from '../../lib/secret-reads/reader-row.ts';
import { isAllowed, secretsRead, watchersOf } from '../../lib/secret-reads/readers.rules.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import { account, condition, NOW, policyOf, row } from '../support/builders.ts';

const HOME = 'eu-west-1:123456789012';
const arn = (name) => `arn:aws:secretsmanager:${HOME}:secret:${name}`;

test.each([
  ['app', HOME, ['shop certain']],
  [arn('app-x7QbZ2'), HOME, ['shop certain']],
  [arn('app-riyadh'), HOME, ['riyadh certain', 'shop doubtful']],
  ['app', 'us-east-1:123456789012', []],
  ['other', HOME, []],
])('a read of %s in %s may be of %j', (secretId, place, expected) => {
  const accounts = [
    account({ name: 'bare', secret: undefined }),
    account(),
    account({ name: 'riyadh', secret: 'app-riyadh' }),
  ];
  const found = secretsRead(policyOf(account(), { accounts }), { secretId, place }, HOME);
  expect(
    found.map(({ managed, isCertain }) => `${managed.name} ${isCertain ? 'certain' : 'doubtful'}`),
  ).toEqual(expected);
});

test('an account is watched by the secretRead triggers that list it, and a responder by all of them', () => {
  const [listing, other, alarm] = [
    { secretRead: {}, accounts: ['shop'], groups: [] },
    { secretRead: {}, accounts: ['outlet'], groups: [] },
    { alarm: 'misuse', accounts: ['shop'], groups: [] },
  ];
  const policy = policyOf(account(), { triggers: [listing, other, alarm] });
  expect([watchersOf(policy, { account: account() }), watchersOf(policy, {})]).toEqual([
    [listing],
    [listing, other],
  ]);
});

test('a friend of one trigger is a friend of all', () => {
  expect(isAllowed('ann', [{}, { secretRead: { allow: ['ann'] } }])).toBe(true);
});

test.each([
  ['role/shop-*', 'role/shop-web', true],
  ['role/*-web', 'role/shop-web', true],
  ['role/shop', 'role/shop-web', false],
  ['role/shop', 'my-role/shop', false],
  ['role/a.b', 'role/a-b', false],
])('%s allows %s: %s', (pattern, reader, expected) => {
  expect(isAllowed(reader, [{ secretRead: { allow: ['other', pattern] } }])).toBe(expected);
});

test.each([
  [{ arn: 'ann' }, 0, true],
  [{ accessKeyId: 'key' }, 10, true],
  [{ arn: 'ann' }, -5, true],
  [{ arn: 'bob', accessKeyId: 'other' }, 0, false],
  [{ arn: 'ann' }, 10.01, false],
  [{ arn: 'ann' }, -5.01, false],
])('the caller %j holds the pass %d minutes after its issue: %s', (claim, minutes, expected) => {
  const read = { claim, incident: { firedAt: NOW + minutes * MINUTE } };
  expect(holdsPass(read, { arn: 'ann', accessKeyId: 'key', issuedAt: NOW })).toBe(expected);
  expect([holdsPass(read, undefined), holdsPass({ ...read, claim: {} }, { issuedAt: NOW })]).toEqual([
    false,
    false,
  ]);
});

test.each([
  [undefined, undefined],
  [{ since: NOW }, undefined],
  [{ byPerson: true }, { byPerson: true }],
])('once a stranger has read the secret, the debt %j becomes %j', (pendingReissue, left) => {
  const exposed = withSecretExposed(row({ pendingReissue }), NOW);
  expect(exposed).toEqual(row({ conditions: [condition('secret-exposed')], pendingReissue: left }));
  expect(withSecretExposed(exposed)).toBe(exposed);
});

test("a reader's first read of the day is its news", () => {
  const first = withDailyNews(row(), 'observed', 'a', NOW);
  const seenAt = (now) => Object.keys(withDailyNews(first, 'observed', 'b', now).seen);
  expect([seenAt(NOW + MINUTE), seenAt(NOW + DAY)]).toEqual([['a'], ['a', 'b']]);
});
