import { describe, expect, test } from 'vitest';
import { fingerprint } from '../../lib/ledger/incident.ts';
import { duplicateOf } from '../../lib/ledger/repeats.rules.ts';
import { hasCondition } from '../../lib/ledger/transitions/conditions.ts';
import { withClaim } from '../../lib/ledger/transitions/status.ts';
import { earlierHolds, evidenceOf, removalsSoFar } from '../../lib/lockdown/attempt.rules.ts';
import { decide, isSettled, isUnfinished, nextKeyFor } from '../../lib/lockdown/decide.rules.ts';
import { decideDryRun } from '../../lib/lockdown/dry-run.rules.ts';
import { DAY, HOUR, isoTime, MINUTE } from '../../lib/util/time.ts';
import {
  account,
  condition,
  ELSEWHERE,
  facts,
  failure,
  hold,
  incident,
  key,
  NOW,
  pendingLockdown,
  policyOf,
  removals,
  row,
} from '../support/builders.ts';

const ONE = fingerprint('one');
const down = { failure: failure('unavailable', { retryable: true }) };
const claimed = (fields) => withClaim(row({ key: key('a'), ...fields }), pendingLockdown(), hold());

function attempt(
  counts,
  { before = claimed(), state = 'claimed', task = 'lockdown', order, shop, responder, ...fields } = {},
) {
  return {
    account: account({ reissue: 'auto', ...shop }),
    order: { task, incident: incident(), ...order },
    claim: {
      state,
      hold: hold(),
      pendingLockdown: pendingLockdown(),
      before: before ?? undefined,
      row: before ?? undefined,
    },
    removals: removals(counts, fields),
    responder,
  };
}

function decided(given, current = given.claim.before, { canHandOver = true, ...lockdown } = {}) {
  const decision = decide(current, given, {
    id: 'entry',
    at: NOW,
    policy: policyOf(given.account, { lockdown }),
    canHandOver,
  });
  expect(decision.row.outbox.length > 0).toBe(decision.shouldTell && decision.next !== 'lockdown');
  return { ...decision, result: decision.entry.result };
}

describe('a lockdown that is contained', () => {
  test('locks the row, marks the key, covers the incident and owes a key', () => {
    const { row: after, next, entry } = decided(attempt([1, 0]));
    expect(entry).toEqual({
      id: 'entry',
      at: NOW,
      action: 'lockdown',
      incident: incident(),
      result: {
        account: 'shop',
        outcome: 'contained',
        keysRemoved: 1,
        keysKnown: 1,
        keptEmpty: true,
        reissue: 'auto',
        requestIds: ['request'],
      },
    });
    expect([next, after]).toMatchObject([
      'owed',
      {
        status: 'locked',
        epoch: 1,
        holds: [],
        pendingLockdown: undefined,
        handled: [ONE],
        confirmedAt: NOW - 10,
        key: { revoked: true },
        pendingReissue: { incident: incident() },
      },
    ]);
  });

  test.each([
    [{ reissue: 'manual' }, 'manual'],
    [{ secret: undefined }, 'not-configured'],
    [{ allowedIps: undefined }, 'not-configured'],
    [{ revokeAt: NOW }, 'access-ended'],
  ])('owes no key for %j', (shop, reissue) => {
    expect([decided(attempt([1, 0], { shop })), nextKeyFor(account(shop), NOW)]).toMatchObject([
      { next: undefined, row: { pendingReissue: undefined } },
      reissue,
    ]);
  });

  test.each([
    ['retry', 'contested', 'auto', 'manual'],
    ['retry', 'failed', 'auto', 'auto'],
    ['lockdown', 'contested', 'auto', 'auto'],
  ])('by a %s after it was %s, re-issues as %s: %s', (task, outcome, reissue, expected) => {
    const before = claimed({ latest: { lockdown: { incident: 'one', result: { outcome } } } });
    const { result } = decided(attempt([1, 0], { task, before, shop: { reissue } }));
    expect([result.reissue, result.notes?.length]).toEqual([expected, task === 'retry' ? 1 : undefined]);
    expect(decided(attempt([1, 0], { task, before, shop: { revokeAt: 1 } })).result.reissue).toBe(
      'access-ended',
    );
  });

  test.each([
    [[2, 0], { wasInside: true, responder: 'pending' }, true],
    [[2], { wasInside: true, responder: 'locked-out' }, false],
    [[2, 0], { wasInside: true, responder: 'locked-out' }, false],
    [[1, 0], { wasInside: false, responder: 'restored' }, undefined],
    [[1, 0], undefined, undefined],
  ])('after %j and %j, notes whether the session outlived the key: %s', (counts, responder, outlived) => {
    const { row: after, result } = decided(attempt(counts, { responder }), undefined, { keepEmpty: true });
    expect([after.lock, result.keptEmpty, result.responder]).toEqual([
      { at: NOW - 10, sessionOutlivedKey: outlived, isKeptEmpty: true },
      outlived === false ? undefined : true,
      responder?.responder,
    ]);
  });

  test.each([
    [[1, 0], undefined, true, [expect.stringContaining('Only the count')]],
    [[0, 0], true, undefined, undefined],
  ])(
    'with a key that cannot be placed and the counts %j, is in doubt: %s',
    (counts, inDoubt, keptEmpty, notes) => {
      const before = claimed({ key: key('a', { owner: undefined }) });
      const { row: after, result } = decided(attempt(counts, { before }), before, { keepEmpty: true });
      expect([after.lock.inDoubt, after.key.revoked, result.keptEmpty, result.notes]).toEqual([
        inDoubt,
        keptEmpty,
        keptEmpty,
        notes,
      ]);
      const again = claimed({ key: undefined, confirmedAt: 1, lock: after.lock });
      expect(decided(attempt([0, 0], { before: again })).row.lock.inDoubt).toBe(inDoubt);
    },
  );

  test('whose session died before any check is never emptied again, whatever became of the responder', () => {
    const responder = { wasInside: true, responder: 'pending' };
    expect(
      decided(attempt([2], { responder, failure: failure('key-refused') })).row.lock.sessionOutlivedKey,
    ).toBe(false);
  });

  test('without its claim raises the epoch, compares no count, and admits what it could not know', () => {
    const { row: after, result } = decided(
      attempt([1, 0], { state: 'unavailable', before: null }),
      row({ key: key('a') }),
    );
    expect([after.epoch, result.keysKnown, result.ledger, result.notes]).toEqual([
      1,
      undefined,
      'unavailable',
      [expect.stringContaining('replacement key')],
    ]);
  });

  test("names the possible orphans in its count, a former key that is elsewhere, and the responder's news", () => {
    const before = claimed({ orphans: [1], formerKeys: [{ id: 'far', owner: ELSEWHERE }, { id: 'near' }] });
    const responder = { wasInside: false, notes: ['news'], possibleOrphan: true };
    expect(decided(attempt([1, 0], { before, responder })).result).toMatchObject({
      possibleOrphan: true,
      notes: [
        'news',
        expect.stringContaining('1 possible orphan'),
        expect.stringContaining('far is in other'),
      ],
    });
    expect(decided(attempt([], { before, ...down })).result.notes).toBeUndefined();
  });
});

describe('the evidence', () => {
  const beliefIn = (given, current = given.claim.before) => evidenceOf(given, current, 5).expectedKeys;
  const inside = { wasInside: true, keys: { keysKnown: 3, keysLive: 2 } };
  const ended = (fields) => hold({ run: 'earlier', until: 0, ...fields });
  const unplaced = key('a', { owner: undefined });

  test.each([
    [{ wasInside: true }, 'key-refused', true],
    [{ wasInside: true, responder: 'locked-out' }, 'unavailable', true],
    [{ wasInside: true, responder: 'pending' }, 'unavailable', false],
    [{ wasInside: false, responder: 'locked-out' }, 'key-refused', false],
    [undefined, 'key-refused', false],
  ])('with %j and %s, the session has died: %s', (responder, code, expected) => {
    expect(evidenceOf(attempt([1], { responder, failure: failure(code) }), claimed(), 5).hasSessionDied).toBe(
      expected,
    );
  });

  test.each([
    [{}, undefined, { keysKnown: 1, keysLive: 1, isShared: false, spareKeys: 0 }],
    [{}, inside, { keysKnown: 4, keysLive: 3, isShared: false, spareKeys: 0 }],
    [{ key: undefined }, inside, { keysLive: 2, keyOfUnknownOwner: 'unseen', isShared: false, spareKeys: 0 }],
    [
      { key: undefined, confirmedAt: 1 },
      undefined,
      { keysKnown: 0, keysLive: 0, isShared: false, spareKeys: 0 },
    ],
    [{ key: key('a', { revoked: true }) }, undefined, { keysLive: 0, isShared: false, spareKeys: 0 }],
    [
      { key: undefined, inSecret: key('a') },
      undefined,
      { keysKnown: 1, keysLive: 1, isShared: false, spareKeys: 0 },
    ],
    [
      { key: unplaced },
      undefined,
      { keysKnown: 1, keysLive: 1, keyOfUnknownOwner: unplaced, isShared: false, spareKeys: 0 },
    ],
    [
      { holds: [ended({ incident: 'x' })], lease: {} },
      inside,
      { keysKnown: 4, keysLive: 3, isShared: true, spareKeys: 2 },
    ],
    [{ lease: {} }, undefined, { keysKnown: 1, keysLive: 1, isShared: true, spareKeys: 0 }],
    [
      { holds: [ended({ keysRemoved: 2, keysKnown: 7, keysLive: 6, countUncertain: false })] },
      undefined,
      { keysKnown: 7, keysLive: 6, isShared: false, spareKeys: 0 },
    ],
    [
      { holds: [ended({ keysRemoved: 0, keysKnown: 7, answeredAt: 1, countUncertain: false })] },
      undefined,
      { keysKnown: 7, keysLive: 0, isShared: false, spareKeys: 0 },
    ],
    [
      { holds: [ended({ keysRemoved: 0, keysKnown: 7, countUncertain: false })] },
      undefined,
      { keysKnown: 1, keysLive: 1, isShared: false, spareKeys: 0 },
    ],
  ])('of the row %j, with the responder %j', (fields, responder, expected) => {
    expect(beliefIn(attempt([1, 0], { before: claimed(fields), responder }))).toEqual(expected);
  });

  test('heeds what other runs have done by the time of the record', () => {
    const given = attempt([0, 0], { before: claimed({ key: unplaced, epoch: 4 }), responder: inside });
    expect(beliefIn(given, row({ epoch: 6, deadKeyIds: ['a'] }))).toMatchObject({
      isShared: true,
      spareKeys: 1,
      keyOfUnknownOwner: undefined,
    });
    expect(
      beliefIn(attempt([0, 0], { before: claimed({ key: undefined }), shop: { secret: undefined } }))
        .keyOfUnknownOwner,
    ).toBeUndefined();
  });

  test('without a claim comes from the row as it is now', () => {
    const blind = attempt([0, 0], { before: null, state: 'unavailable', responder: inside });
    expect(
      [row(), row({ key: key('a') }), row({ key: unplaced })].map((current) => beliefIn(blind, current)),
    ).toEqual([
      undefined,
      { keysLive: 3, isShared: false, spareKeys: 0 },
      { keysLive: 3, keyOfUnknownOwner: unplaced, isShared: false, spareKeys: 0 },
    ]);
    expect(beliefIn({ ...blind, responder: { wasInside: true } }, row({ key: key('a') })).keysLive).toBe(1);
    expect(decided(blind, row({ key: key('a', { owner: ELSEWHERE }) })).result.code).toBe('wrong-account');
  });

  test.each([
    [[], { counts: [], earlierCount: 0, isUncertain: false }],
    [[ended()], { counts: [], earlierCount: 0, isUncertain: true }],
    [
      [ended({ keysRemoved: 2, answeredAt: 5 })],
      { counts: [], earlierCount: 2, answeredAt: 5, isUncertain: false },
    ],
    [[ended({ keysRemoved: 2, countUncertain: true })], { earlierCount: 2, isUncertain: true }],
    [
      [ended({ keysRemoved: 2, awaitsCheck: true, answeredAt: 5 })],
      { counts: [2], earlierCount: 0, answeredAt: 5 },
    ],
    [[ended({ keysRemoved: 2, awaitsCheck: true, at: 4 })], { counts: [2], answeredAt: 4 }],
    [
      [ended({ keysRemoved: 2, awaitsCheck: true }), ended()],
      { counts: [], earlierCount: 2, isUncertain: true },
    ],
    [[ended({ keysRemoved: 2, awaitsCheck: true, target: 'other' })], { counts: [], earlierCount: 0 }],
    [[ended({ keysRemoved: 2, awaitsCheck: true, incident: 'x' })], { counts: [], earlierCount: 0 }],
  ])('counts on from the holds %j', (holds, expected) => {
    expect(removalsSoFar({ hold: hold(), before: claimed({ holds }) })).toMatchObject({
      wasSent: false,
      requestIds: [],
      ...expected,
    });
    expect(earlierHolds({ hold: hold() })).toEqual([]);
  });

  const misaimed = claimed({ key: key('a', { owner: ELSEWHERE }) });
  test.each([
    [[1, 0], {}, true, false],
    [[1], {}, false, true],
    [[], {}, false, true],
    [[], { failure: failure('out-of-time') }, false, true],
    [[1], down, false, false],
    [[], { state: 'covered' }, true, false],
    [[], { before: misaimed, answeredAt: 1 }, true, false],
    [[], { before: misaimed }, false, true],
    [[1], { before: misaimed }, false, true],
    [[], { answeredAt: 1 }, false, true],
    [[], { before: null, answeredAt: 1 }, false, true],
  ])('of %j with %j is settled: %s, unfinished: %s', (counts, fields, settled, unfinished) => {
    expect([isSettled(attempt(counts, fields), 5), isUnfinished(attempt(counts, fields), 5)]).toEqual([
      settled,
      unfinished,
    ]);
  });
});

describe('a lockdown that has not succeeded', () => {
  test.each([
    [[], 'failed', undefined],
    [[1], 'failed', true],
    [[1, 1, 1, 1, 1, 1], 'contested', true],
  ])('after %j is %s, stays wanted, and leaves its count', (counts, status, revoked) => {
    const { row: after, result, shouldTell } = decided(attempt(counts, status === 'failed' ? down : {}));
    expect([shouldTell, result.retriedUntil, after.key.revoked, after.handled]).toEqual([
      true,
      isoTime(NOW + 5000),
      revoked,
      [],
    ]);
    expect(after).toMatchObject({
      status,
      pendingLockdown: { ...pendingLockdown(), retryAt: NOW },
      holds: [{ until: 0, keysRemoved: counts.length, keysKnown: 1, keysLive: 1, countUncertain: false }],
    });
  });

  test("does not take an earlier try's answer for its own", () => {
    expect(decided(attempt([], { ...down, answeredAt: 1 })).row.key.revoked).toBeUndefined();
  });

  test.each([
    ['retry', 'restored', HOUR],
    ['retry', 'pending', 0],
    ['lockdown', 'restored', 0],
  ])('by a %s with the responder %s waits %i ms', (task, responder, pauseMs) => {
    expect(
      decided(attempt([1], { ...down, task, responder: { responder, wasInside: true } })).row.pendingLockdown
        .retryAt,
    ).toBe(NOW + pauseMs);
  });

  const told = (result, id = 'one') => claimed({ latest: { lockdown: { incident: id, result } } });
  const contested = [1, 1, 1, 1, 1, 1];
  test.each([
    [[], told({ outcome: 'failed' }), {}, false],
    [[], told({ outcome: 'failed' }), { task: 'lockdown' }, true],
    [[], told({ outcome: 'failed' }, 'another'), {}, true],
    [[], claimed(), {}, true],
    [[1], told({ outcome: 'failed', keysRemoved: undefined }), {}, true],
    [[1], told({ outcome: 'failed', keysRemoved: 0 }), {}, false],
    [[], told({ outcome: 'failed' }), { responder: { possibleOrphan: true } }, true],
    [[], told({ outcome: 'failed', code: 'unavailable' }), { failure: failure('lasting') }, true],
    [[], told({ outcome: 'failed', code: 'lasting' }), { failure: failure('lasting') }, false],
    [contested, told({ outcome: 'failed', keysRemoved: 1 }), {}, true],
    [contested, told({ outcome: 'contested', keysRemoved: 6 }), {}, false],
  ])('is told again only if it shows something new: %#', (counts, before, fields, shouldTell) => {
    expect(
      decided(attempt(counts, { task: 'retry', before, ...(counts.length < 6 && down), ...fields }))
        .shouldTell,
    ).toBe(shouldTell);
  });

  test.each([
    [[], undefined, false],
    [[1], undefined, true],
    [[1], { wasInside: true }, false],
  ])('for want of time after %j is handed over', (counts, responder, awaitsCheck) => {
    expect(decided(attempt(counts, { responder }))).toMatchObject({
      next: 'lockdown',
      shouldTell: true,
      result: {
        outcome: 'continued',
        requestIds: counts.map(() => 'request'),
        reason: expect.stringMatching(counts.length ? /^Revoked/ : /^Not yet/),
      },
      row: {
        status: 'revoking',
        holds: [{ awaitsCheck, until: 0 }],
        pendingLockdown: { retryAt: NOW + 18 * MINUTE },
      },
    });
    expect(decided(attempt(counts), undefined, { canHandOver: false }).row.status).toBe('failed');
  });

  const sent = { ...down, wasSent: true };
  const blind = { state: 'unavailable', before: null };
  test.each([
    [sent, { handled: [ONE], status: 'locked' }, 'duplicate'],
    [sent, { handled: [ONE] }, 'duplicate'],
    [{ ...sent, ...blind }, { handled: [ONE] }, 'failed'],
    [{ ...sent, ...blind }, { handled: [ONE], status: 'locked' }, 'duplicate'],
    [{ ...down, ...blind }, { handled: [ONE] }, 'duplicate'],
    [{ ...sent, ...blind }, { confirmedAt: NOW - 99, status: 'locked' }, 'duplicate'],
    [{ ...sent, ...blind }, { confirmedAt: NOW - 100, status: 'locked' }, 'failed'],
    [{ ...sent, task: 'retry' }, {}, 'postponed'],
    [{ ...sent, task: 'retry' }, { handled: [ONE], pendingLockdown: pendingLockdown() }, 'failed'],
  ])('with %j, on a row that has become %j, is %s', (fields, current, outcome) => {
    expect(decided(attempt([], fields), row(current)).result.outcome).toBe(outcome);
  });
});

describe('a repeat', () => {
  const repeat = (current, order, fields) =>
    decided(attempt([], { state: 'covered', before: null, order, ...fields }), row(current));
  const ago = (milliseconds) => ({ seen: { [ONE]: NOW - milliseconds } });
  const recurs = { mayRecur: true };

  test.each([
    [{}, {}, true],
    [{ status: 'locked' }, {}, false],
    [ago(DAY), {}, false],
    [ago(5 * MINUTE), recurs, true],
    [ago(5 * MINUTE - 1), recurs, false],
    [{ handled: [ONE] }, {}, false],
    [{ handled: [ONE], confirmedAt: NOW - 1 }, recurs, false],
    [{ handled: [ONE], confirmedAt: NOW - DAY }, recurs, true],
    [{ latest: { lockdown: { incident: 'one' } } }, {}, false],
    [{ latest: { lockdown: { incident: 'two' } } }, {}, true],
    [{ conditions: [condition('repeat-ignored', { toldAt: NOW - DAY + 1 })] }, {}, false],
  ])('on %j, of %j, is told: %s', (current, order, shouldTell) => {
    const decision = repeat(current, order);
    expect([decision.shouldTell, decision.next, decision.result.outcome]).toEqual([
      shouldTell,
      undefined,
      'duplicate',
    ]);
    expect([decision.result.passedOver, decision.row.conditions[0]?.toldAt === NOW]).toEqual([
      shouldTell || undefined,
      shouldTell,
    ]);
    expect(decision.row.seen?.[ONE]).toBe(current.seen?.[ONE] ?? (current.handled ? undefined : NOW));
  });

  test('is not what a contested lockdown becomes, and needs no row to be reported', () => {
    const current = row({ status: 'locked', handled: [ONE] });
    expect([decided(attempt([1, 1, 1, 1, 1, 1]), current).row.status, duplicateOf('shop').outcome]).toEqual([
      'contested',
      'duplicate',
    ]);
  });

  test('says why it may be new', () => {
    expect([
      repeat({}).result.reason,
      repeat({ confirmedAt: NOW }, { incident: incident('one', { firedAt: 1 }) }).result.reason,
    ]).toEqual([
      expect.stringMatching(/person\. The ledger has it as active.*id has been used/),
      expect.stringMatching(/found empty at 2027-06-01.*dated 1970/),
    ]);
  });

  test.each([
    ['one', 'owed'],
    ['two', undefined],
  ])('gives its hold up, and asks again for a key that is owed to %s', (id, next) => {
    const current = { status: 'locked', holds: [hold()], pendingReissue: { incident: incident(id) } };
    expect(repeat(current)).toMatchObject({ next, row: { holds: [] } });
    expect(repeat(current, {}, { requestIds: ['request'], earlierCount: 1 })).toMatchObject({
      next,
      shouldTell: true,
      row: { holds: [] },
      result: {
        outcome: 'duplicate',
        requestIds: ['request'],
        notes: [expect.stringContaining('removed 1 key')],
      },
    });
  });

  test("is told if it has cost the responder its key, and is quiet when it is the heartbeat's", () => {
    const responder = { responder: 'locked-out', responderSecret: 'responder' };
    expect(repeat({ status: 'locked' }, {}, { responder })).toMatchObject({
      shouldTell: true,
      result: responder,
    });
    expect(repeat({ holds: [hold()] }, {}, { task: 'retry' })).toMatchObject({
      shouldTell: false,
      row: { holds: [] },
      result: { outcome: 'postponed' },
    });
  });
});

describe('a rehearsal', () => {
  const rehearsed = (current, order, at = NOW) =>
    decideDryRun(facts(current), { task: 'observe', incident: incident(), ...order }, true, {
      id: 'entry',
      at,
    });

  test('changes nothing that a lockdown heeds, and warns of every fault', () => {
    const before = row({ key: key('a', { owner: ELSEWHERE, addresses: [] }) });
    const { row: after, entry } = rehearsed(before, { caveat: 'why' });
    expect(entry.result).toEqual({
      account: 'shop',
      outcome: 'would-revoke',
      target: 'shop',
      reissue: 'manual',
      holdsResponder: true,
      caveat: 'why',
      warnings: [
        expect.stringContaining('belongs to other'),
        expect.stringContaining('works from any address'),
      ],
    });
    expect([
      { ...after, seen: undefined, outbox: [] },
      after.outbox,
      rehearsed(row()).entry.result.warnings,
    ]).toEqual([before, [entry], undefined]);
  });

  test('warns of a key that cannot be placed', () => {
    const given = facts(row({ key: key('a', { owner: undefined }) }));
    expect(
      decideDryRun(given, { incident: incident() }, false, { at: NOW }).entry.result.warnings,
    ).toHaveLength(1);
  });

  const dated = { incident: incident('one', { firedAt: 1 }) };
  test.each([
    [{}, 5 * MINUTE - 1, false],
    [{}, 5 * MINUTE, true],
    [dated, 99 * DAY, false],
    [{ ...dated, mayRecur: true }, DAY - 1, false],
    [{ ...dated, mayRecur: true }, DAY, true],
  ])('of %j is told again after %i ms: %s', (order, waitMs, shouldTell) => {
    const first = rehearsed(row(), order);
    expect([first.shouldTell, rehearsed(first.row, order, NOW + waitMs).shouldTell]).toEqual([
      true,
      shouldTell,
    ]);
  });

  test.each([
    ['observe', true],
    ['preview', false],
  ])('(%s) of a covered incident is a duplicate, and asks for no key', (task, shouldTell) => {
    expect(rehearsed(row({ confirmedAt: 1 }), { ...dated, task })).toMatchObject({
      shouldTell,
      entry: { result: { outcome: 'duplicate' } },
    });
    expect(
      rehearsed(row({ confirmedAt: 1, status: 'locked', pendingReissue: dated }), { ...dated, task }).next,
    ).toBeUndefined();
  });
});

describe("a stranger's read of the secret", () => {
  const order = { incident: incident('secret-read:1') };
  const locked = row({ status: 'locked', confirmedAt: NOW - 50, pendingReissue: { since: NOW - 50 } });

  test.each([['active'], ['locked']])('brings no automatic re-issue to an account that was %s', (status) => {
    const given = attempt([1, 0], { order });
    const { row: after, result, next } = decided(given, { ...given.claim.before, status });
    expect([hasCondition(after, 'secret-exposed'), result.reissue, next]).toEqual([
      true,
      'manual',
      undefined,
    ]);
  });

  test('from before a lock calls the re-issue off, and is told once', () => {
    const given = attempt([], { order, state: 'covered', before: locked });
    const first = decided(given);
    expect([first.result.outcome, first.shouldTell, first.row.pendingReissue, first.row.seen]).toEqual([
      'held',
      true,
      undefined,
      { [fingerprint('secret-read:1')]: NOW },
    ]);
    expect(decided(given, { ...first.row, outbox: [] }).result.outcome).toBe('duplicate');
  });

  test('from before a lock that is over is told, and stops automatic re-issues', () => {
    const before = row({ confirmedAt: NOW - 50 });
    const { row: after, result } = decided(attempt([], { order, state: 'covered', before }));
    expect([hasCondition(after, 'secret-exposed'), after.status, result.outcome]).toEqual([
      true,
      'active',
      'held',
    ]);
  });

  test('that was known when a person unlocked the account changes nothing', () => {
    const before = row({ confirmedAt: NOW - 50, seen: { [hold().incident]: NOW - 50 } });
    const { row: after, result } = decided(attempt([], { order, state: 'covered', before }));
    expect([hasCondition(after, 'secret-exposed'), result.outcome]).toEqual([false, 'duplicate']);
  });
});
