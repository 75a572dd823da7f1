import { expect, test } from 'vitest';
import * as keys from '../../lib/ledger/known-keys.rules.ts';
import { mergeIdentity } from '../../lib/util/identity.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { account, ELSEWHERE, HERE, key, NOW, row } from '../support/builders.ts';

const BOTH = { channelIdentifier: 'shop', userCode: 'code' };

test.each([
  [HERE, HERE, true],
  [HERE, ELSEWHERE, false],
  [undefined, HERE, undefined],
  [HERE, BOTH, undefined],
  [HERE, { userCode: 'code' }, undefined],
  [ELSEWHERE, BOTH, false],
  [BOTH, { channelIdentifier: 'stale', userCode: 'CODE' }, true],
  [BOTH, { ...BOTH, userCode: 'old' }, false],
])('a key of %j belongs to %j: %s', (owner, named, expected) => {
  expect(keys.belongsTo({ owner }, named)).toBe(expected);
  expect(keys.whereIs({ owner }, named)).toBe(expected || !owner ? named : owner);
});

test('identities merge field by field, and a user code is all that a call names', () => {
  expect([
    mergeIdentity(BOTH, ELSEWHERE),
    mergeIdentity(undefined, { userCode: 'new' }),
    mergeIdentity({}, undefined),
  ]).toEqual([{ channelIdentifier: 'other', userCode: 'code' }, { userCode: 'new' }, undefined]);
  expect([keys.namedIdentity(BOTH), keys.namedIdentity(HERE)]).toEqual([{ userCode: 'code' }, HERE]);
  expect(
    [{ userCode: 'code' }, BOTH, undefined].map((owner) => keys.revokeAllCommand({ owner }).split('KEY ')[1]),
  ).toEqual(['--user-code code`', '--channel-identifier shop`', '--user-code an unknown account`']);
});

test("a key's age never starts in the future, and may be unknown", () => {
  expect(
    [5, NOW + 5, undefined].map((issuedAt) => keys.knownKey({ keyId: 'a', issuedAt, ...HERE }, NOW)),
  ).toEqual([
    { id: 'a', owner: HERE, since: 5 },
    { id: 'a', owner: HERE, since: NOW },
    { id: 'a', owner: HERE, since: NOW, ageUnknown: true },
  ]);
});

const old = { since: NOW - 5 * MINUTE - 1 };
const emptied = { confirmedAt: NOW, confirmedFor: HERE };

test.each([
  [{ deadKeyIds: ['a'] }, {}, true],
  [{ key: key('a', { revoked: true }) }, {}, true],
  [{ ...emptied, key: key('a') }, old, false],
  [{ ...emptied, key: key('b') }, old, true],
  [emptied, { since: NOW - 5 * MINUTE }, false],
  [emptied, { ...old, ageUnknown: true }, false],
  [emptied, { ...old, workedAt: NOW + 1 }, false],
  [emptied, { ...old, workedAt: NOW }, true],
  [emptied, { ...old, owner: ELSEWHERE }, false],
  [{ ...emptied, formerKeys: [{ id: 'b' }, { id: 'a' }] }, old, false],
  [{ ...emptied, formerKeys: [{ id: 'b' }] }, old, true],
  [emptied, { ...old, owner: undefined }, false],
  [{ ...emptied, key: key('b') }, { ...old, owner: undefined }, true],
  [{ ...emptied, key: key('b', { owner: ELSEWHERE }) }, { ...old, owner: undefined }, false],
  [{}, old, false],
])('in the row %j, the key %j is known to be dead: %s', (fields, traits, expected) => {
  expect(keys.isKnownDead(row(fields), key('a', traits))).toBe(expected);
});

test.each([
  [{ key: key('a') }, {}, undefined],
  [{ key: key('a', { owner: undefined }) }, {}, undefined],
  [{ key: key('a', { owner: ELSEWHERE }) }, {}, 'a'],
  [{ key: key('a', { owner: ELSEWHERE, revoked: true }) }, {}, 'a'],
  [{ key: key('a', { owner: ELSEWHERE }) }, { secret: undefined }, undefined],
  [{ key: key('a', { owner: ELSEWHERE }), inSecret: key('b') }, {}, undefined],
  [{ key: key('a'), inSecret: key('b', { owner: ELSEWHERE }) }, {}, 'b'],
  [{ key: key('a'), inSecret: key('b', { owner: ELSEWHERE }), deadKeyIds: ['b'] }, {}, undefined],
  [{}, {}, undefined],
])("the application's key in %j, for %j, is misplaced: %s", (fields, settings, id) => {
  expect(keys.misplacedKey(row(fields), account(settings))?.id).toBe(id);
});

test.each([
  [{ inSecret: key('b', { since: 11 }) }, true],
  [{ inSecret: key('b', { since: 10 }) }, false],
  [{ inSecret: key('b'), deadKeyIds: ['b'] }, false],
  [{ inSecret: key('b'), formerKeys: [{ id: 'a' }, { id: 'b' }] }, false],
  [{ inSecret: key('b'), formerKeys: [{ id: 'a' }] }, true],
  [{ inSecret: key('b', { ageUnknown: true }) }, false],
  [{ inSecret: key('b', { ageUnknown: true }), key: key('a') }, true],
  [{ key: key('a') }, false],
])('%j holds a key made since: %s', (fields, expected) => {
  expect(keys.holdsKeyMadeSince(row(fields), 10)).toBe(expected);
});

test.each([
  [{}, undefined, 0],
  [{ key: key('a') }, 1, 1],
  [{ key: key('a', { expiresAt: NOW }) }, 1, 0],
  [{ key: key('a', { owner: ELSEWHERE }) }, 0, 0],
  [{ key: key('a', { owner: undefined }) }, 1, 1],
  [{ key: key('a', { revoked: true }), confirmedAt: 5, unlockedAt: 5 }, 0, 0],
  [{ key: key('a', { revoked: true }), confirmedAt: 5 }, 0, 0],
  [{ key: key('a', { revoked: true }), confirmedAt: 5, unlockedAt: 6 }, undefined, 0],
  [{ confirmedAt: 5, confirmedFor: ELSEWHERE }, undefined, 0],
  [{ key: key('a'), inSecret: key('b') }, 2, 1],
  [{ key: key('a'), inSecret: key('b', { refusedAt: 1 }) }, 2, 0],
  [{ key: key('a'), inSecret: key('b'), formerKeys: [{ id: 'b', removeAt: 1 }] }, 2, 1],
  [
    {
      key: key('a'),
      formerKeys: [{ id: 'b', removeAt: 1 }, { id: 'c' }, { id: 'd', removeAt: 1, removal: 'unheard' }],
    },
    4,
    2,
  ],
  [{ key: key('a'), formerKeys: [{ id: 'b', removeAt: 1, owner: ELSEWHERE }] }, 1, 1],
  [{ key: key('a'), orphans: [1, 2], keyBeingCreated: {} }, 4, 1],
])('%j explains %s keys, of which %i must be there', (fields, keysKnown, keysLive) => {
  expect(keys.countKeys(row(fields), HERE, NOW)).toEqual({ keysKnown, keysLive });
});

test.each([
  [{}, 1, 1],
  [{ key: key('a'), formerKeys: [{ id: 'b', removeAt: 1 }] }, 2, 2],
  [{ inSecret: key('a') }, 1, 1],
  [{ key: key('a', { revoked: true }), orphans: [1], formerKeys: [{ id: 'b' }], keyBeingCreated: {} }, 4, 0],
  [{ key: key('a', { revoked: true }) }, 1, 0],
])("a responder's row %j explains %i keys, of which %i must be there", (fields, keysKnown, keysLive) => {
  expect(keys.countResponderKeys(row(fields), HERE, NOW)).toEqual({ keysKnown, keysLive });
});

test.each([
  [key('a', { since: 5 }), ['a']],
  [key('a', { since: 6 }), []],
  [key('a', { since: 5, owner: undefined }), []],
  [undefined, []],
])('the key %j went with an account that was emptied at 5: %j', (inSecret, expected) => {
  expect(keys.goneWithAccount(row({ inSecret, confirmedAt: 5 }), account())).toEqual(expected);
});
