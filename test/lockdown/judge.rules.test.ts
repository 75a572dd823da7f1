import { expect, test } from 'vitest';
import {
  coversKnownKeys,
  hasFoundKey,
  isFoundEmpty,
  judge,
  keysFound,
  needsCheck,
} from '../../lib/lockdown/judge.rules.ts';
import { ELSEWHERE, failure, key, removals } from '../support/builders.ts';

const evidence = (fields) => ({
  account: 'shop',
  target: 'shop',
  maxChecks: 2,
  hasSessionDied: false,
  ...fields,
});
const expectedKeys = (fields) => ({ keysKnown: 1, keysLive: 1, isShared: false, spareKeys: 0, ...fields });
const refused = { failure: failure('key-refused') };

test.each([
  [[1, 0], {}, false, 'contained'],
  [[0, 0], {}, false, 'contained'],
  [[1, 1, 0], {}, false, 'contained'],
  [[1, 1, 1], {}, false, 'contested'],
  [[1, 1], {}, false, 'out-of-time'],
  [[0], {}, false, 'out-of-time'],
  [[], {}, false, 'out-of-time'],
  [[1], refused, true, 'contained'],
  [[1], refused, false, 'key-refused'],
  [[], refused, true, 'key-refused'],
  [[], { ...refused, answeredAt: 1, earlierCount: 2 }, true, 'key-refused'],
  [[1, 1], refused, true, 'key-refused'],
])('the counts %j, with %j and a dead session: %s, are %s', (counts, fields, hasSessionDied, expected) => {
  const { code, outcome } = judge(evidence({ removals: removals(counts, fields), hasSessionDied }), 'auto');
  expect(code ?? outcome).toBe(expected);
});

test.each([
  [[], {}, false],
  [[0], {}, true],
  [[1, 1], {}, true],
  [[1, 0], {}, false],
  [[1, 1, 1], {}, false],
  [[1], refused, false],
])('after %j with %j, another check is needed: %s', (counts, fields, expected) => {
  expect(needsCheck(removals(counts, fields), 2)).toBe(expected);
});

test('a failure gives a count only if a removal was answered, keeps every request id, and can be retried when out of time', () => {
  const stopped = { failure: failure('unavailable', { requestIds: ['last'] }), earlierCount: 2 };
  expect(judge(evidence({ removals: removals([1], stopped) }), 'auto')).toMatchObject({
    account: 'shop',
    keysRemoved: 3,
    requestIds: ['request', 'last'],
  });
  expect(judge(evidence({ removals: removals([]) }), 'auto')).toMatchObject({
    keysRemoved: undefined,
    requestIds: [],
    retryable: true,
  });
});

test.each([
  [[1, 0], {}, {}, { keysRemoved: 1, keysKnown: 1 }],
  [[2, 3, 0], { earlierCount: 1 }, {}, { keysRemoved: 6, keysKnown: 1, keysReappeared: 3 }],
  [
    [1, 2, 0],
    {},
    { keysKnown: 3, keysLive: 3 },
    { keysRemoved: 3, keysKnown: 3, keysReappeared: 2, keysMissing: 2 },
  ],
  [[0, 0], { earlierCount: 1 }, {}, { keysRemoved: 1, keysKnown: 1 }],
  [[0, 0], { isUncertain: true }, {}, { keysRemoved: 0, keysKnown: 1, countUncertain: true }],
  [[0, 0], {}, { isShared: true }, { keysRemoved: 0, keysKnown: 1, countUncertain: true }],
  [[1, 0], {}, { isShared: true, spareKeys: 1 }, { keysRemoved: 1, keysKnown: 1 }],
  [[2, 0], {}, { spareKeys: 1 }, { keysRemoved: 2 }],
  [[3, 0], {}, { spareKeys: 1 }, { keysRemoved: 3, keysKnown: 1 }],
  [[0, 0], {}, { keysKnown: undefined }, { keysRemoved: 0 }],
])('the counts %j, with %j, against %j', (counts, fields, believed, expected) => {
  const result = judge(
    evidence({ removals: removals(counts, fields), expectedKeys: expectedKeys(believed) }),
    'auto',
  );
  expect(result).toEqual({
    account: 'shop',
    outcome: 'contained',
    reissue: 'auto',
    requestIds: ['request'],
    ...expected,
  });
});

test.each([
  [[1, 0], {}, expectedKeys({ keyOfUnknownOwner: key('a') }), undefined, true],
  [[0, 0], {}, expectedKeys({ keyOfUnknownOwner: key('a') }), /revoke-all .* shop/, false],
  [
    [0, 0],
    { isUncertain: true },
    expectedKeys({ keyOfUnknownOwner: key('a', { owner: undefined }) }),
    /still work\.$/,
    false,
  ],
  [[0, 0], {}, expectedKeys({ keyOfUnknownOwner: 'unseen', keysLive: 0 }), /still work\.$/, false],
  [[1, 0], {}, expectedKeys({ keyOfUnknownOwner: 'unseen', keysLive: 0 }), undefined, true],
  [
    [0, 0],
    { isUncertain: true },
    expectedKeys({ keyOfUnknownOwner: 'unseen', keysLive: 0 }),
    undefined,
    false,
  ],
  [[0, 0], {}, undefined, undefined, false],
])(
  'a key that cannot be placed is in doubt when the count leaves it out: %j %j %j',
  (counts, fields, believed, doubt, isCovered) => {
    const given = evidence({ removals: removals(counts, fields), expectedKeys: believed });
    expect(judge(given, 'auto')).toMatchObject({
      doubt: doubt && expect.stringMatching(doubt),
      reissue: doubt ? 'manual' : 'auto',
    });
    expect(coversKnownKeys(given)).toBe(isCovered);
  },
);

test.each([
  ['auto', 'manual'],
  ['access-ended', 'access-ended'],
])('with the session dead, what would be %s is %s', (next, expected) => {
  expect(judge(evidence({ removals: removals([1], refused), hasSessionDied: true }), next).reissue).toBe(
    expected,
  );
});

test.each([
  [[1, 0], {}, 'wrong-account', /names shop, where 1 key went/],
  [[1], {}, 'wrong-account', /went/],
  [[1, 1, 1], {}, 'wrong-account', /went/],
  [[], { failure: failure('account-not-found') }, 'wrong-account', /names shop$/],
  [[], {}, 'out-of-time', /time/],
])('a key of another account is never contained: %j %j', (counts, fields, code, error) => {
  const result = judge(
    evidence({ removals: removals(counts, fields), misplacedKey: key('a', { owner: ELSEWHERE }) }),
    'auto',
  );
  expect(result).toMatchObject({ outcome: 'failed', code, error: expect.stringMatching(error) });
});

test.each([
  [[], false, false],
  [[0], true, false],
  [[1], false, false],
  [[1, 0], true, false],
  [[2, 0], true, true],
  [[1, 1], false, true],
])(
  'emptied again with one key of ours, %j is empty: %s, and has found a key: %s',
  (counts, isEmpty, isFound) => {
    const given = removals(counts);
    const { outcome, keysKnown, notes } = keysFound('shop', given, 1);
    expect([isFoundEmpty(given), hasFoundKey(given, 1), outcome, keysKnown, notes?.length]).toEqual([
      isEmpty,
      isFound,
      'contested',
      1,
      isEmpty ? undefined : 1,
    ]);
  },
);
