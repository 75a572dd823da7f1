import { describe, expect, test } from 'vitest';
import {
  canEmptyOwnAccount,
  canWaitForReview,
  isRetryDue,
  needsReview,
  nextTry,
  whyStopRetries,
} from '../../lib/lockdown/retries.rules.ts';
import {
  askedBy,
  mayReissue,
  requestId,
  tripsBreaker,
  whyNoReissue,
  whyNoRenewal,
} from '../../lib/reissue/key-requests.rules.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import {
  account,
  condition,
  ELSEWHERE,
  hold,
  incident,
  key,
  NOW,
  pendingLockdown,
  policyOf,
  row,
} from '../support/builders.ts';

const order = (task, fields) => ({ task, incident: incident('one', fields) });
const lockedBy = (id, fields) => ({
  status: 'locked',
  latest: { lockdown: { incident: id, at: 5, result: {} } },
  ...fields,
});

describe('a re-issue', () => {
  test.each([
    [lockedBy('one', { pendingReissue: { incident: incident() } }), order('owed'), true],
    [lockedBy('two', { pendingReissue: { incident: incident('two') } }), order('owed'), 'superseded'],
    [lockedBy('one'), order('owed'), 'duplicate'],
    [{ status: 'locked' }, order('owed'), 'superseded'],
    [{}, order('owed'), 'duplicate'],
    [lockedBy('two'), order('reissue', { firedAt: 5 }), true],
    [lockedBy('two'), order('reissue'), true],
    [lockedBy('two', { status: 'contested' }), order('reissue'), true],
    [lockedBy('two'), order('reissue', { firedAt: 4 }), 'superseded'],
    [lockedBy('two', { handled: [requestId(order('reissue'))] }), order('reissue'), 'superseded'],
    [lockedBy('two', { handled: [requestId(order('renew'))] }), order('reissue'), true],
    [{}, order('reissue'), 'not-locked'],
    [{ status: 'failed' }, order('reissue'), 'failed'],
    [{ status: 'revoking', pendingReissue: { incident: incident() } }, order('owed'), 'superseded'],
  ])('on %j, by %j: %s', (fields, asked, expected) => {
    expect(mayReissue(row(fields), asked) || whyNoReissue(row(fields), asked).outcome).toBe(expected);
  });

  test.each([
    [{ unlockedAt: 5, key: key('a') }, true],
    [{ unlockedAt: 5, key: key('a', { revoked: true }) }, false],
    [{ unlockedAt: 5 }, false],
    [{ key: key('a') }, false],
  ])('that is not needed on %j names the key that the account already has: %s', (fields, isNamed) => {
    expect(whyNoReissue(row(fields), order('reissue')).reason.includes('has the key a')).toBe(isNamed);
  });

  test('is remembered under the fingerprint that earlier releases used, and dated once', () => {
    expect([
      requestId(order('reissue')),
      askedBy(incident(), 5).firedAt,
      askedBy(incident('one', { firedAt: 4 }), 5).firedAt,
    ]).toEqual(['_p512qDCBYdj', 5, 4]);
  });

  test.each([
    [{ autoReissues: [NOW, NOW] }, true],
    [{ autoReissues: [NOW - DAY, NOW] }, false],
    [{ conditions: [condition('breaker-open')] }, true],
    [{ conditions: [condition('breaker-open')], pendingReissue: { byPerson: true } }, false],
  ])('on %j trips the breaker: %s', (fields, expected) => {
    expect(tripsBreaker(row(fields), 2, NOW)).toBe(expected);
  });

  const fate = (responder) => ({ latest: { lockdown: { result: { responder } } } });
  test.each([
    [{ lock: { sessionOutlivedKey: true } }, true],
    [{ lock: { sessionOutlivedKey: false }, ...fate('restored') }, false],
    [fate('restored'), true],
    [fate('locked-out'), false],
    [{}, false],
  ])("on %j may empty the responder's own account: %s", (fields, expected) => {
    expect(canEmptyOwnAccount(row(fields))).toBe(expected);
  });
});

test.each([
  [{}, undefined],
  [{ handled: [requestId(order('renew'))] }, /duplicate/],
  [{ status: 'locked' }, /failed.*reissue shop/],
  [{ status: 'failed' }, /failed.*noon-lockdown lock shop/],
])('a renewal on %j is refused as %s', (fields, said) => {
  expect(JSON.stringify(whyNoRenewal(row(fields), order('renew')))).toEqual(
    said && expect.stringMatching(said),
  );
});

describe('the heartbeat', () => {
  const ending = { pendingLockdown: pendingLockdown({ incident: incident('access-end:then') }) };

  test.each([
    [{}, {}, /try/],
    [{ pendingLockdown: pendingLockdown({ retryAt: NOW }) }, {}, /try/],
    [{ pendingLockdown: pendingLockdown({ retryAt: NOW + 1 }) }, {}, /wait/],
    [{ holds: [hold()] }, {}, /wait/],
    [{ pendingLockdown: undefined }, {}, /wait/],
    [{ pendingLockdown: pendingLockdown({ until: NOW }) }, {}, /has not succeeded/],
    [{ key: key('a', { owner: ELSEWHERE }) }, {}, /wait/],
    [{ name: 'responder-account:old' }, {}, /no longer in that account/],
    [{ holds: [hold({ target: 'other', until: 0 })] }, {}, /nothing shows that this is the account/],
    [{ holds: [hold({ target: 'other', until: 0 })], key: key('a') }, {}, /try/],
    [{ holds: [hold({ target: 'other', until: 0 })], inSecret: key('a') }, {}, /try/],
    [
      {
        holds: [hold({ target: 'other', until: 0 })],
        key: key('a', { owner: ELSEWHERE }),
        inSecret: key('b'),
      },
      {},
      /nothing shows/,
    ],
    [ending, { revokeAt: NOW }, /try/],
    [ending, { revokeAt: NOW + 1 }, /revokeAfter/],
  ])('on %j, for %j: %s', (fields, shop, expected) => {
    const policy = policyOf(account(shop));
    policy.accounts.push(account({ name: 'zoo', channelIdentifier: 'zoo' }));
    const next = nextTry(
      policy,
      row({ status: 'failed', pendingLockdown: pendingLockdown(), ...fields }),
      NOW,
    );
    expect(next.error ?? `${next}`).toMatch(next.error ? expected : new RegExp(`^${expected.source}$`));
    expect(typeof next === 'string').toBe(/^(try|wait)$/.test(expected.source));
  });

  test.each([
    [{ version: 'v2', at: 6 }, true],
    [{ version: 'v2' }, true],
    [{ version: 'v2', at: 5 }, false],
    [{ version: 'v1', at: 6 }, false],
    [{}, false],
    [{ version: 'v2', at: 6, labels: [['LOCKDOWN_UNCONFIRMED.5.a.b', 'v2']] }, false],
    [{ version: 'v2', at: 6, labels: [['LOCKDOWN_UNCONFIRMED.6.a.b', 'v2']] }, true],
    [{ version: 'v2', at: 6, labels: [['LOCKDOWN_UNCONFIRMED.5.a.b', 'v1']] }, true],
  ])('has a secret with the change %j looked at first: %s', ({ version, at, labels = [] }, expected) => {
    const described = { stages: new Map([['AWSCURRENT', version], ...labels]), changedAt: at };
    expect(needsReview(pendingLockdown({ since: 5, reviewedVersion: 'v1' }), described)).toBe(expected);
  });

  test('waits half an hour for that look', () => {
    const askedAt = [undefined, NOW - 30 * MINUTE + 1, NOW - 30 * MINUTE];
    expect(askedAt.map((reviewAskedAt) => canWaitForReview(pendingLockdown({ reviewAskedAt }), NOW))).toEqual(
      [true, true, false],
    );
  });

  test('finds nothing due where nothing is wanted', () => {
    expect(isRetryDue(row({ status: 'failed' }), NOW)).toBe(false);
  });

  test('stands down only for a key made since', () => {
    expect(
      [6, 5].map(
        (since) =>
          whyStopRetries(row({ inSecret: key('b', { since }) }), pendingLockdown({ since: 5 }))?.code,
      ),
    ).toEqual(['retries-ended', undefined]);
  });
});
