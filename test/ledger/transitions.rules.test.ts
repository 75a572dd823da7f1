import { describe, expect, test } from 'vitest';
import { fingerprint } from '../../lib/ledger/incident.ts';
import { isCovered } from '../../lib/ledger/repeats.rules.ts';
import { withCondition, withoutCondition, withTold } from '../../lib/ledger/transitions/conditions.ts';
import * as keys from '../../lib/ledger/transitions/keys.ts';
import { withLease } from '../../lib/ledger/transitions/lease.ts';
import * as telling from '../../lib/ledger/transitions/messages.ts';
import * as status from '../../lib/ledger/transitions/status.ts';
import { DAY } from '../../lib/util/time.ts';
import {
  account,
  condition,
  ELSEWHERE,
  facts,
  HERE,
  hold,
  incident,
  IPS,
  key,
  NOW,
  pendingLockdown,
  row,
  secretWith,
} from '../support/builders.ts';

const [ONE, TWO] = ['one', 'two'].map(fingerprint);
const CHECKED = NOW - 10;
const numbers = (length) => Array.from({ length }, (_, index) => index);
const other = (fields) => hold({ run: 'other', incident: TWO, ...fields });

describe('containment', () => {
  const contain = (fields, more) =>
    status.withContained(
      row({ status: 'revoking', key: key('a'), ...fields }),
      {
        account: account(),
        at: CHECKED,
        areAllCounted: true,
        incident: incident(),
        hold: hold(),
        wasClaimed: true,
        needsReissue: true,
        ...more,
      },
      NOW,
    );

  test('covers what began by its check, and keeps only holds that are live or later', () => {
    const holds = [
      hold(),
      other({ at: CHECKED, until: NOW }),
      other({ incident: 'live', at: 1 }),
      other({ incident: 'later', at: CHECKED + 1, until: 0 }),
    ];
    const after = contain({ holds, confirmedAt: 1 });
    expect([after.handled, after.holds, after.seen, after.confirmedAt, after.confirmedFor]).toEqual([
      [TWO, 'live', ONE],
      holds.slice(2),
      { [ONE]: NOW },
      CHECKED,
      HERE,
    ]);
    expect(contain({ confirmedAt: NOW }).confirmedAt).toBe(NOW);
  });

  test.each([
    [CHECKED, []],
    [CHECKED + 1, [ONE]],
  ])('remembers an alarm of %i by its id only if its time does not cover it', (firedAt, handled) => {
    expect(contain({}, { incident: incident('one', { firedAt }) }).handled).toEqual(handled);
  });

  test('leaves a later lockdown wanted, and owes nothing meanwhile', () => {
    const later = pendingLockdown({ incident: incident('two') });
    const after = contain({ pendingLockdown: later, holds: [other({ at: NOW })] });
    expect([after.status, after.pendingLockdown, after.pendingReissue, after.key.revoked]).toEqual([
      'revoking',
      later,
      undefined,
      true,
    ]);
    expect(contain({ pendingLockdown: later, holds: [other()] })).toMatchObject({
      status: 'locked',
      pendingLockdown: undefined,
    });
  });

  test.each([
    [{ unlockedAt: NOW, key: key('a', { madeAt: CHECKED + 1, since: 1 }) }, 'active'],
    [{ unlockedAt: NOW, key: key('a', { madeAt: CHECKED }) }, 'locked'],
    [{ unlockedAt: NOW, key: key('a', { since: NOW }) }, 'active'],
    [{ unlockedAt: NOW, key: key('a', { since: 1 }) }, 'locked'],
    [{ unlockedAt: NOW, key: undefined }, 'active'],
    [{ unlockedAt: CHECKED, key: key('a', { madeAt: NOW }) }, 'locked'],
  ])('recorded late on %j leaves it %s', (fields, expected) => {
    const after = contain({ status: 'active', ...fields });
    expect([after.status, after.key?.revoked]).toEqual([expected, expected === 'locked' || undefined]);
  });

  test.each([
    [{ until: CHECKED + 1 }, {}],
    [{ until: CHECKED }, undefined],
    [undefined, undefined],
  ])('with the lease %j leaves the intent %j', (lease, keyBeingCreated) => {
    expect(contain({ lease, keyBeingCreated: {} }).keyBeingCreated).toEqual(keyBeingCreated);
  });

  test.each([
    [{}, false],
    [{ firedAt: CHECKED }, true],
    [{ firedAt: CHECKED + 1 }, false],
  ])('covers another incident %j: %s', (fields, expected) => {
    expect([
      isCovered(contain(), incident('two', fields)),
      isCovered(row(), incident('two', fields)),
    ]).toEqual([expected, false]);
  });
});

describe('holds and retries', () => {
  test('a claim starts a new epoch, and a run touches only its own hold for its own incident', () => {
    const holds = [hold({ run: 'other' }), hold({ incident: TWO })];
    const claimed = status.withClaim(row({ holds, epoch: 2 }), pendingLockdown(), hold());
    expect(claimed).toMatchObject({
      status: 'revoking',
      epoch: 3,
      pendingLockdown: pendingLockdown(),
      holds: [...holds, hold()],
    });
    expect(status.withRestoring(claimed, hold()).holds).toEqual([...holds, hold({ isRestoring: true })]);
    const released = status.withoutHold(claimed, hold());
    expect([released.holds, status.withoutHold(released, hold()) === released]).toEqual([holds, true]);
  });

  test("an ended hold replaces the incident's earlier ones, but never a live twin's", () => {
    const kept = [hold({ run: 'twin', until: NOW + 1, at: 1 }), other({ until: 0, at: 1 })];
    const holds = [...kept, hold(), hold({ run: 'dead', at: 5, until: NOW })];
    expect(status.withHoldEnded(row({ holds }), hold({ keysRemoved: 1 }), NOW).holds).toEqual([
      ...kept,
      hold({ keysRemoved: 1, at: 5, until: 0 }),
    ]);
    expect(
      status.withHoldEnded(row({ holds: numbers(100).map(() => other()) }), hold(), NOW).holds.at(99).run,
    ).toBe('ours');
  });

  test('a setback cancels the debt, dates the lockdown by its first try, and keeps the incident that is wanted longest', () => {
    const setback = { status: 'failed', pendingLockdown: pendingLockdown({ retryAt: 9 }) };
    const before = row({
      pendingReissue: {},
      epoch: 1,
      lock: { at: 1 },
      holds: [hold({ at: 5 }), other({ at: 4 })],
      pendingLockdown: pendingLockdown({ reviewedVersion: 'v' }),
    });
    expect(status.withUncontained(before, setback)).toEqual({
      ...before,
      status: 'failed',
      pendingReissue: undefined,
      epoch: 2,
      pendingLockdown: pendingLockdown({ since: 5, retryAt: 9 }),
    });
    const longer = pendingLockdown({ incident: incident('two'), until: NOW + DAY });
    expect(status.withUncontained(row({ pendingLockdown: longer }), setback).pendingLockdown).toEqual({
      ...longer,
      retryAt: 9,
    });
    expect(
      status.withUncontained(row(), { ...setback, status: 'contested', sessionOutlivedKey: true }).lock,
    ).toEqual({ at: NOW - 100, sessionOutlivedKey: true, isKeptEmpty: true });
  });

  test('ending the retries leaves nothing under way, and a retry changes only what is wanted', () => {
    const ended = ['revoking', 'contested'].map((state) =>
      status.withRetriesEnded(row({ status: state, pendingLockdown: pendingLockdown() })),
    );
    expect(ended).toEqual([row({ status: 'failed' }), row({ status: 'contested' })]);
    expect([
      status.withRetry(row(), { retryAt: 1 }),
      status.withRetry(row({ pendingLockdown: pendingLockdown() }), { retryAt: 1 }).pendingLockdown,
    ]).toEqual([row(), pendingLockdown({ retryAt: 1 })]);
  });

  test('the last 500 ids are kept, and one that is known changes nothing', () => {
    const full = row({ handled: numbers(500) });
    expect([status.withHandled(full, [0, 'new']).handled, status.withHandled(full, [3]) === full]).toEqual([
      [...numbers(500).slice(1), 'new'],
      true,
    ]);
  });
});

describe('a locked account', () => {
  const locked = row({ status: 'locked', confirmedAt: 1, key: key('a'), pendingReissue: { at: 1 } });

  test('that is emptied again is confirmed anew only by an answer', () => {
    expect(status.withEmptiedAgain(locked, NOW)).toEqual({ ...locked, lock: { at: 1, emptiedAt: NOW } });
    expect(
      status.withEmptiedAgain({ ...locked, lock: { at: 2, sessionOutlivedKey: true } }, NOW, {
        account: account(),
        at: CHECKED,
      }),
    ).toMatchObject({
      confirmedAt: CHECKED,
      key: { revoked: true },
      lock: { at: 2, sessionOutlivedKey: true, emptiedAt: NOW },
    });
    expect(status.withKeyFound(locked)).toEqual({
      ...locked,
      status: 'contested',
      pendingReissue: undefined,
    });
  });

  test('whose responder has been locked out by that is not emptied again', () => {
    expect([
      status.withSessionDead(locked, NOW).lock,
      status.withSessionDead(row({ lock: { at: 1, sessionOutlivedKey: true } }), NOW).lock,
    ]).toEqual([
      { at: NOW, sessionOutlivedKey: false },
      { at: 1, sessionOutlivedKey: false },
    ]);
  });

  test('keeps its debt until it is paid, held or called off', () => {
    expect([
      status.withPendingReissue(locked, incident(), NOW).pendingReissue,
      status.withAskedAgain(locked, NOW).pendingReissue,
      status.withAskedAgain(row(), NOW).pendingReissue,
    ]).toEqual([{ incident: incident(), at: NOW, byPerson: true }, { at: 1, askedAgainAt: NOW }, undefined]);
  });

  test.each([true, false])(
    'that is unlocked (automatically: %s) keeps nothing of the lock, and calls its lockdowns off',
    (isAutomatic) => {
      const before = row({
        status: 'failed',
        holds: [other()],
        pendingLockdown: pendingLockdown(),
        lock: {},
        pendingReissue: {},
        conditions: ['breaker-open', 'needs-person', 'uncontained', 'leaving'].map((type) => condition(type)),
        autoReissues: [NOW - DAY, NOW - DAY + 1],
      });
      expect(status.withUnlocked(before, NOW, isAutomatic)).toEqual(
        row({
          unlockedAt: NOW,
          handled: [TWO, ONE],
          autoReissues: isAutomatic ? [NOW - DAY + 1, NOW] : [NOW - DAY + 1],
        }),
      );
      expect(status.withUnlocked(row(), NOW, isAutomatic).handled).toEqual([]);
    },
  );
});

describe('a lockdown that the ledger missed', () => {
  const missed = (marks, fields) =>
    status.withMissedLockdowns(row({ key: key('a'), pendingReissue: {}, ...fields }), account(), marks, NOW);
  const done = { status: 'locked', at: 20, incident: ONE, sessionOutlivedKey: true };
  const undone = (at) => ({ status: 'failed', at, incident: TWO });

  test('is recorded with its time, and covers the failures before it', () => {
    expect(missed([undone(10), done], { formerKeys: [{ id: 'b' }] })).toEqual(
      row({
        status: 'locked',
        epoch: 1,
        key: key('a', { revoked: true }),
        deadKeyIds: ['b', 'a'],
        handled: [TWO, ONE],
        seen: { [ONE]: 20, [TWO]: 20 },
        confirmedAt: 20,
        confirmedFor: HERE,
        lock: { at: 20, sessionOutlivedKey: true, isKeptEmpty: true },
      }),
    );
  });

  test('that failed stays wanted, and claims no key gone', () => {
    const after = missed([undone(30)]);
    expect([after.status, after.key.revoked, after.confirmedAt, after.handled]).toEqual([
      'failed',
      undefined,
      undefined,
      [],
    ]);
    expect(after).toMatchObject({
      pendingLockdown: { incident: { id: `late:${TWO}` }, since: 30, retryAt: NOW, until: 30 + DAY },
      holds: [{ incident: TWO, at: 30, until: 0 }],
    });
    expect(missed([done, undone(30)])).toMatchObject({
      status: 'failed',
      handled: [ONE],
      confirmedAt: 20,
      key: { revoked: true },
    });
  });

  test('changes no state but active', () => {
    expect([missed([done], { status: 'contested' }), missed([]).status]).toMatchObject([
      { status: 'contested', handled: [ONE], epoch: 0 },
      'active',
    ]);
  });
});

describe('keys', () => {
  test.each([
    [true, ['unplaced', 'a', 'b']],
    [false, ['a', 'b']],
  ])('after a remove-all are gone if they were there, or were counted (%s)', (areAllCounted, deadKeyIds) => {
    const formerKeys = [{ id: 'far', owner: ELSEWHERE }, { id: 'unplaced' }];
    const after = keys.withKeysGone(
      row({ key: key('a'), inSecret: key('b'), formerKeys, orphans: [1] }),
      HERE,
      areAllCounted,
    );
    expect(after).toMatchObject({
      deadKeyIds,
      orphans: [],
      formerKeys: formerKeys.slice(0, areAllCounted ? 1 : 2),
      key: { revoked: true },
    });
    expect(keys.withDeadKeys(row({ key: key('a'), deadKeyIds: numbers(50) }), ['b'])).toEqual(
      row({ key: key('a'), deadKeyIds: [...numbers(50).slice(1), 'b'] }),
    );
  });

  test.each([
    [{ until: NOW + 1 }, {}],
    [{ until: NOW }, undefined],
    [undefined, undefined],
  ])(
    "of a responder go with its account, and a renewal's intent stays only under the lease %j",
    (lease, keyBeingCreated) => {
      const after = keys.withResponderRevoked(
        row({ key: key('a', { owner: undefined }), lease, keyBeingCreated: {} }),
        HERE,
        NOW,
      );
      expect([after.epoch, after.keyBeingCreated, after.key.revoked]).toEqual([1, keyBeingCreated, true]);
    },
  );

  test('that log in are alive, whatever was believed', () => {
    const before = row({ key: key('a', { revoked: true, madeAt: 1 }), deadKeyIds: ['a', 'z'] });
    expect(keys.withWorkingKey(before, key('a'), NOW)).toEqual(
      row({ key: key('a', { madeAt: 1, workedAt: NOW }), deadKeyIds: ['z'] }),
    );
    expect(keys.withWorkingKey(row(), key('b'), NOW).key).toEqual(key('b', { workedAt: NOW }));
    expect(keys.withWorkingKey(before, key('b'), NOW).key.id).toBe('b');
  });

  test.each([
    [
      { key: key('a', { expiresAt: 7 }) },
      5,
      [{ id: 'a', owner: HERE, addresses: IPS, expiresAt: 7, removeAt: 5 }],
    ],
    [{ key: key('a') }, undefined, [{ id: 'a', owner: HERE, addresses: IPS }]],
    [{ key: key('a', { revoked: true }) }, 5, []],
    [{ key: key('b') }, 5, []],
    [{ inSecret: key('b') }, 5, []],
  ])('that are replaced in %j are remembered until they are gone', (fields, removeAt, formerKeys) => {
    expect(keys.withCurrentKey(row(fields), key('b'), removeAt)).toEqual(row({ key: key('b'), formerKeys }));
  });

  test('that come back into the secret are no longer due for removal, and keep what was known', () => {
    const formerKeys = [
      { id: 'z', expiresAt: 1 },
      { id: 'b', removeAt: 1, expiresAt: 7, owner: { userCode: 'code' } },
    ];
    expect(keys.withCurrentKey(row({ formerKeys }), key('b'))).toEqual(
      row({
        formerKeys: [formerKeys[0]],
        key: key('b', { expiresAt: 7, owner: { ...HERE, userCode: 'code' } }),
      }),
    );
    expect(['a', 'b', undefined].map((id) => keys.withReplaced(key('b'), id, 5, 'v').replaced)).toEqual([
      { id: 'a', at: 5, version: 'v' },
      undefined,
      undefined,
    ]);
  });

  test('that a crash left half made are never forgotten', () => {
    const intended = keys.withKeyBeingCreated(row({ epoch: 3, orphans: numbers(10) }), NOW);
    expect([intended.keyBeingCreated, keys.withoutKeyBeingCreated(intended).keyBeingCreated]).toEqual([
      { epoch: 3, at: NOW },
      undefined,
    ]);
    expect(keys.withNewKeyAbandoned(intended, 1)).toEqual(
      row({ epoch: 3, orphans: [...numbers(10).slice(1), NOW] }),
    );
    expect(keys.withNewKeyAbandoned(keys.withKeyBeingCreated(row(), 1, key('a')), NOW)).toEqual(
      row({ formerKeys: [{ id: 'a', owner: HERE, addresses: IPS, removeAt: NOW }] }),
    );
    expect(keys.withNewKeyAbandoned(row(), 1)).toEqual(row());
  });

  test('that Noon would not remove stay until a person forgets them', () => {
    const doubted = keys.withRemoval(
      row({ orphans: [1], formerKeys: [{ id: 'a' }, { id: 'b' }] }),
      'a',
      'unconfirmed',
    );
    expect([keys.withoutOrphans(doubted), keys.withFormerKey(doubted, { id: 'a' }).formerKeys]).toEqual([
      row({ formerKeys: [{ id: 'b' }] }),
      [{ id: 'b' }, { id: 'a' }],
    ]);
    expect(
      keys.withFormerKey(row({ formerKeys: numbers(20).map((id) => ({ id })) }), { id: 'a' }).formerKeys,
    ).toHaveLength(20);
  });

  const works = { login: { outcome: 'works', owner: { channelIdentifier: 'true', userCode: 'code' } } };
  test.each([
    [{}, secretWith('a'), { inSecret: key('a') }],
    [{ key: key('a'), inSecret: key('b') }, secretWith('a'), { key: key('a') }],
    [{ key: key('a') }, secretWith('b'), { key: key('a'), inSecret: key('b') }],
    [{ inSecret: key('b', { since: 1 }) }, secretWith('b'), { inSecret: key('b', { since: 1 }) }],
    [
      { key: key('a', { owner: undefined, addresses: undefined }) },
      secretWith('a'),
      { key: key('a', { addresses: undefined, allowedIpsThen: IPS }) },
    ],
    [
      { key: key('a', { addresses: undefined, allowedIpsThen: [] }) },
      secretWith('a', ELSEWHERE),
      { key: key('a', { addresses: undefined, allowedIpsThen: [] }) },
    ],
    [
      { key: key('a', { refusedAt: 1 }) },
      secretWith('a', works),
      { key: key('a', { owner: works.login.owner, workedAt: NOW, triedAt: NOW }) },
    ],
    [
      { key: key('a') },
      secretWith('a', { login: { outcome: 'refused' } }),
      { key: key('a', { refusedAt: NOW, triedAt: NOW }) },
    ],
    [{ keyBeingCreated: { key: key('b') } }, secretWith('b'), { keyBeingCreated: { key: key('b') } }],
    [{ keyBeingCreated: {} }, secretWith('b'), { keyBeingCreated: {}, inSecret: key('b') }],
    [
      { key: key('a', { replaced: { id: 'b', at: NOW } }) },
      secretWith('b'),
      { key: key('a', { replaced: { id: 'b', at: NOW } }) },
    ],
  ])('that are seen in the secret are noted: %#', (fields, secret, expected) => {
    const { row: seen } = facts(row(fields), secret);
    expect([seen, facts(seen, secret).row === seen, keys.withSecretNoted(row(fields), seen)]).toEqual([
      row(expected),
      true,
      row(expected),
    ]);
  });

  test.each([
    ['works', [], undefined],
    ['refused', ['a'], true],
  ])(
    'that were thought dead and are tried (%s) are believed as Noon shows them',
    (outcome, deadKeyIds, revoked) => {
      const { row: seen } = facts(
        row({ key: key('a', { revoked: true }), deadKeyIds: ['a'] }),
        secretWith('a', { login: { outcome } }),
      );
      expect([seen.deadKeyIds, seen.key.revoked]).toEqual([deadKeyIds, revoked]);
    },
  );

  test("a lease and a responder's identity are written only as given", () => {
    const known = keys.withIdentity(row(), { userCode: 'a' });
    expect([
      keys.withIdentity(known, { userCode: 'a' }) === known,
      keys.withIdentity(known, { userCode: 'b' }).identity,
      withLease(row(), 'x', 0, 1).lease.holder,
    ]).toEqual([true, { userCode: 'b' }, 'x']);
  });
});

describe('telling', () => {
  const entry = (action, outcome = 'failed', id = 'e') => ({
    id,
    at: 1,
    action,
    incident: incident(),
    result: { outcome },
  });

  test.each([
    ['lockdown', 'failed', true],
    ['reissue', 'failed', true],
    ['renew', 'failed', true],
    ['sweep', 'failed', false],
    ['lockdown', 'duplicate', false],
    ['lockdown', 'would-revoke', false],
  ])('a %s that is %s is the latest of its kind: %s', (action, outcome, isLatest) => {
    const { latest } = telling.withEntry(row(), entry(action, outcome));
    expect(latest).toEqual(isLatest ? { [action]: { incident: 'one', at: 1, result: { outcome } } } : {});
  });

  test('the outbox holds each entry once, the last 20, until that entry is told', () => {
    const outbox = numbers(20).map((id) => entry('sweep', 'failed', id));
    const ids = (changed) => changed.outbox.map(({ id }) => id);
    const full = row({ outbox });
    expect([ids(telling.withEntry(full, outbox[19])), ids(telling.withEntry(full, entry('sweep')))]).toEqual([
      numbers(20),
      [...numbers(20).slice(1), 'e'],
    ]);
    expect([
      ids(telling.withoutEntries(full, [entry('sweep'), outbox[0]])),
      telling.withoutEntries(full, []) === full,
    ]).toEqual([numbers(20).slice(1), true]);
  });

  test('the 30 latest incidents are remembered as seen', () => {
    const seen = Object.fromEntries(numbers(30).map((age) => [`i${age}`, 100 - age]));
    expect(telling.withSeen(row({ seen }), ['new'], NOW).seen).toEqual({ ...seen, i29: undefined, new: NOW });
  });

  test('a condition keeps the time at which it began, and ends by its type or its subject', () => {
    const failing = (subject) => ({ type: 'step-failing', subject });
    const both = withCondition(withCondition(row(), failing('renew'), 1), failing('retire'), 2);

    expect(withCondition(both, failing('renew'), 3)).toBe(both);
    expect(withTold(both, failing('renew'), 3).conditions[0]).toEqual({
      ...failing('renew'),
      since: 1,
      toldAt: 3,
    });
    expect(withoutCondition(both, failing('renew')).conditions).toEqual([{ ...failing('retire'), since: 2 }]);
    expect(withoutCondition(both, failing()).conditions).toEqual([]);
  });
});
