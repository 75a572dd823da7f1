import { describe, expect, test } from 'vitest';
import { fingerprint } from '../../lib/ledger/incident.ts';
import { endOfAccessAt } from '../../lib/ledger/notices.rules.ts';
import { planSweep } from '../../lib/sweep/plan.rules.ts';
import { DAY, HOUR, isoTime, MINUTE } from '../../lib/util/time.ts';
import {
  account,
  condition,
  ELSEWHERE,
  facts,
  failure,
  HERE,
  hold,
  key,
  label,
  NOW,
  pendingLockdown,
  policyOf,
  row,
  secretWith,
} from '../support/builders.ts';

function planOf(fields, { secret = secretWith('a'), shop, settings, more, others = [] } = {}) {
  const policy = policyOf(account(shop), settings);
  const given = facts(row({ key: key('a'), ...fields }), secret, { shop: account(shop), policy, ...more });
  return planSweep(policy, [given, ...others], 'due').plans.find((plan) => plan.facts.name === 'shop');
}

const word = ({ kind, check, condition, needsPerson, isExpired }) =>
  `${kind === 'remind' ? (check ?? condition.type) : kind}${isExpired ? ' expired' : ''}${needsPerson ? '!' : ''}`;
const steps = (...args) => (planOf(...args)?.steps ?? []).map(word).join(', ');
const aged = (milliseconds, fields) => ({ key: key('a', { since: NOW - milliseconds, ...fields }) });
const expiring = (milliseconds) => ({ key: key('a', { expiresAt: NOW + milliseconds }) });
const having = (type, fields) => ({ conditions: [condition(type, fields)] });
const reminded = (type, milliseconds, subject) => having(type, { subject, toldAt: NOW - milliseconds });
const backingOff = (subject, milliseconds) =>
  having('step-failing', { subject, retryAt: NOW + milliseconds });
const rotating = { shop: { rotateAfterDays: 30 } };
const works = { login: { outcome: 'works' } };
const untold = (at, result = { outcome: 'renewed' }) => ({
  at,
  action: 'sweep',
  incident: { id: '' },
  result,
});
const former = (fields) => ({ formerKeys: [{ id: 'old', ...fields }] });

describe('an active account', () => {
  test.each([
    [{}, {}, ''],
    [aged(30 * DAY), rotating, 'renew'],
    [aged(30 * DAY - 1), rotating, ''],
    [aged(999 * DAY), {}, ''],
    [{ ...aged(30 * DAY), ...backingOff('renew', 1) }, rotating, ''],
    [{ ...aged(30 * DAY), lease: { until: NOW + 1 } }, rotating, ''],
    [{ ...aged(30 * DAY), keyBeingCreated: {} }, rotating, 'settle'],
    [aged(30 * DAY, { owner: ELSEWHERE }), rotating, 'wrong-account!'],
    [aged(30 * DAY), { ...rotating, more: { responderKeyId: 'a' } }, 'renew, shared-key'],
    [aged(30 * DAY), { ...rotating, secret: { failure: failure('secret-missing') } }, 'secret-missing'],
    [aged(30 * DAY, { replaced: { id: 'b', at: NOW } }), { ...rotating, secret: secretWith('b') }, ''],
    [
      aged(30 * DAY, { revoked: true }),
      {
        ...rotating,
        more: { account: undefined, managed: { secret: 'r', addresses: [], rotateAfterDays: 30 } },
      },
      '',
    ],
    [expiring(7 * DAY), {}, 'renew'],
    [expiring(7 * DAY + 1), {}, ''],
    [expiring(3 * DAY), { shop: { expiresAfterDays: 9 } }, 'renew'],
    [expiring(3 * DAY + 1), { shop: { expiresAfterDays: 9 } }, ''],
    [expiring(2 * DAY), { shop: { expiresAfterDays: 32, rotateAfterDays: 30 } }, 'renew'],
    [expiring(2 * DAY + 1), { shop: { expiresAfterDays: 32, rotateAfterDays: 30 } }, ''],
    [expiring(25 * HOUR), { shop: { expiresAfterDays: 3 } }, 'renew'],
    [expiring(25 * HOUR + 1), { shop: { expiresAfterDays: 3 } }, ''],
    [{ ...expiring(DAY), ...backingOff('renew', 0) }, {}, 'renew'],
    [{ ...expiring(DAY), ...backingOff('renew', 1) }, {}, 'key-expiring'],
    [expiring(DAY), { shop: { allowedIps: undefined } }, 'key-expiring'],
    [aged(0, { addresses: [] }), rotating, 'renew'],
    [aged(0, { addresses: [] }), {}, 'old-addresses'],
    [{ keyBeingCreated: {} }, { shop: { secret: undefined }, secret: null }, ''],
    [former({ removeAt: NOW }), {}, 'retire'],
    [former({ removeAt: NOW + 1 }), {}, ''],
    [former({}), {}, ''],
    [former({ expiresAt: NOW }), {}, 'retire expired'],
    [{ ...former({ removeAt: 1 }), ...expiring(0) }, {}, 'renew'],
    [{ ...former({ removeAt: 1 }), ...backingOff('retire', 1) }, {}, ''],
    [former({ removeAt: 1 }), { more: { responderKeyId: undefined } }, 'key-kept'],
    [
      former({ removeAt: 1 }),
      { others: [{ ...facts(row({ key: key('old') }), secretWith('old')), name: 'other' }] },
      'key-kept',
    ],
    [former({ removeAt: 1 }), { secret: secretWith('old', works) }, 'adopt'],
    [{ key: undefined }, {}, 'adopt'],
    [{ key: undefined }, { shop: { userCode: 'code' } }, 'adopt'],
    [{ key: undefined, unlockedAt: 1 }, {}, ''],
    [{}, { secret: secretWith('b') }, ''],
    [{}, { secret: secretWith('b', { ...works, issuedAt: 1 }), ...rotating }, 'adopt, renew'],
    [{ deadKeyIds: ['b'] }, { secret: secretWith('b') }, 'dead-key!'],
    [{ ...aged(0, { revoked: true }), unlockedAt: NOW - HOUR + 1 }, {}, ''],
    [{ ...aged(0, { revoked: true }), unlockedAt: NOW - HOUR }, {}, 'dead-key!'],
    [{ deadKeyIds: ['b'], unlockedAt: NOW }, { secret: secretWith('b') }, 'dead-key!'],
    [{ key: undefined, deadKeyIds: ['a'] }, {}, 'dead-key!'],
    [having('leaving', { since: NOW - HOUR }), {}, 'leaving'],
    [having('leaving', { since: NOW - HOUR + 1 }), {}, ''],
    [{ orphans: [NOW - DAY] }, {}, 'possible-orphans'],
    [{ orphans: [NOW - DAY + 1] }, {}, ''],
    [{ outbox: [untold(NOW), untold(NOW - 20 * MINUTE)] }, {}, 'tell'],
    [{ outbox: [untold(NOW - 20 * MINUTE + 1)] }, {}, ''],
    [{ outbox: [untold(1, { outcome: 'retired', step: 'retire' })] }, {}, ''],
    [{ outbox: [untold(1)], ...having('unsent-messages', { retryAt: NOW + 1 }) }, {}, ''],
    [
      aged(30 * DAY),
      { ...rotating, secret: secretWith('a', { labels: [label('REVOKED', 5)] }) },
      'note-lockdown',
    ],
    [
      {},
      {
        secret: secretWith('a', {
          labels: [label('REVOKED', 5), label('REVOKED', 6), label('UNCONFIRMED', 7)],
        }),
      },
      'note-lockdown!',
    ],
    [{}, { secret: secretWith('a', { labels: [label('REVOKED', 5)], ...works }) }, 'wrong-label!'],
    [
      aged(0, { addresses: [] }),
      { secret: secretWith('a', { labels: [label('REVOKED', 5)] }) },
      'note-lockdown',
    ],
    [{ ...aged(30 * DAY), ...having('two-names', { subject: 'shop' }) }, rotating, 'two-names!'],
  ])('with %j and %j: %s', (fields, options, expected) => {
    expect(steps(fields, options)).toBe(expected);
  });

  test.each([
    [{}, works, true, /by hand\. The key a is left in place: delete it/],
    [{}, { login: { outcome: 'inconclusive' } }, true, /keep it until/],
    [aged(0, { revoked: true }), works, true, /by hand\.$/],
    [{ key: undefined }, {}, false, /first time\.$/],
    [{ key: undefined }, { issuedAt: undefined }, true, /age is unknown/],
  ])(
    'is told to delete a displaced key only if the new one has logged in: %#',
    (fields, traits, shouldTell, reason) => {
      expect(planOf(fields, { secret: secretWith('b', traits) }).steps).toMatchObject([
        { kind: 'adopt', shouldTell, key: { id: 'b' }, reason: expect.stringMatching(reason) },
      ]);
    },
  );

  test.each([
    [aged(31 * DAY), /is 31 days old/],
    [expiring(1), /expires at 2027-06-01/],
    [expiring(0), /expired at 2027-06-01/],
  ])('is told the true reason for a renewal: %#', (fields, reason) => {
    expect(planOf(fields, rotating).steps[0].reason).toMatch(reason);
  });

  test.each([
    [{}, { secret: { failure: failure('secret-missing') } }, /not looked after\.$/, /Mend it/],
    [{}, { more: { responderKeyId: 'a' } }, /same key\.$/, /enroll/],
    [aged(0, { addresses: [] }), {}, /203.0.113.10\.$/, /renew/],
    [{}, { secret: secretWith('a', { labels: [label('UNCONFIRMED', 5)] }) }, /as failed/, /may still work/],
    [{}, { secret: secretWith('a', { labels: [label('REVOKED', 5)] }) }, /as locked/, /^undefined$/],
    [{ status: 'locked', confirmedAt: 1 }, { secret: secretWith('b') }, /another key/, /unlock shop/],
  ])('is told only what is so: %#', (fields, options, reason, cure) => {
    const [step] = planOf(fields, options).steps;
    expect([step.reason, String(step.cure)]).toEqual([
      expect.stringMatching(reason),
      expect.stringMatching(cure),
    ]);
  });

  test('is reminded of a fault daily, at once of another, and anew after it was mended', () => {
    const wrong = (owner) => ({ key: key('a', { owner }) });
    const [step] = planOf(wrong(ELSEWHERE)).steps;
    const recently = {
      conditions: [{ ...step.condition, since: 1, toldAt: NOW - DAY + 1 }, condition('breaker-open')],
    };

    expect(steps({ ...wrong(ELSEWHERE), ...recently })).toBe('');
    expect(steps({ ...wrong({ channelIdentifier: 'third' }), ...recently })).toBe('wrong-account!');
    expect(planOf(recently).facts.row.conditions).toEqual([condition('breaker-open')]);
  });

  test('is not reminded again because an error has other words', () => {
    const unread = (error) => ({ secret: { failure: failure('secrets-failed', { error }) } });
    const [step] = planOf({}, unread('this')).steps;
    expect(steps({ conditions: [{ ...step.condition, since: 1, toldAt: NOW }] }, unread('that'))).toBe('');
  });

  test.each([
    [aged(30 * DAY), DAY],
    [expiring(DAY), 6 * HOUR],
  ])('waits less after a refused renewal if its key ends soon: %#', (fields, backOffMs) => {
    expect(planOf(fields, rotating).steps[0]).toMatchObject({ kind: 'renew', backOffMs });
  });

  test('with nothing new is not written, nor while it is busy', () => {
    const unplaced = aged(0, { owner: undefined });
    expect([
      planOf({}),
      planOf(unplaced).facts.row.key.owner,
      planOf({ ...unplaced, lease: { until: NOW + 1 } }),
    ]).toEqual([undefined, HERE, undefined]);
  });
});

describe('an account that is not active', () => {
  const locked = (milliseconds, fields) => ({
    status: 'locked',
    key: key('a', { revoked: true }),
    confirmedAt: NOW - milliseconds,
    confirmedFor: HERE,
    lock: { at: NOW - milliseconds },
    ...fields,
  });
  const emptied = (lockedMs, emptiedMs) =>
    locked(HOUR, { lock: { at: NOW - lockedMs, emptiedAt: NOW - emptiedMs }, ...reminded('locked', 0) });
  const pendingReissue = (milliseconds, askedMs) => ({
    pendingReissue: { at: NOW - milliseconds, askedAgainAt: askedMs && NOW - askedMs },
  });
  const keepEmpty = { settings: { lockdown: { keepEmpty: true } } };
  const byHand = { secret: secretWith('b', { issuedAt: NOW - 1 }) };
  const unread = { secret: { failure: failure('secrets-failed') } };

  test.each([
    [locked(DAY - 1), rotating, ''],
    [locked(DAY), rotating, 'locked'],
    [locked(DAY, { lock: undefined }), {}, 'locked'],
    [locked(DAY, { latest: { lockdown: { at: NOW } } }), {}, ''],
    [locked(DAY, reminded('locked', DAY - 1)), {}, ''],
    [locked(DAY, { status: 'failed' }), keepEmpty, 'lockdown-unfinished'],
    [{ status: 'revoking', holds: [hold({ at: NOW - 20 * MINUTE, until: 0 })] }, {}, 'lockdown-unfinished'],
    [
      {
        status: 'revoking',
        holds: [hold({ at: 1, until: 0 }), hold({ at: NOW - 20 * MINUTE + 1, until: 0 })],
      },
      {},
      '',
    ],
    [locked(1, { keyBeingCreated: {} }), {}, 'settle'],
    [locked(1, { keyBeingCreated: {} }), { shop: { secret: undefined }, secret: null }, ''],
    [locked(HOUR, pendingReissue(20 * MINUTE)), keepEmpty, 'resume'],
    [locked(HOUR, { ...pendingReissue(HOUR), status: 'contested' }), {}, 'resume'],
    [locked(HOUR, { ...pendingReissue(HOUR), status: 'failed' }), {}, ''],
    [locked(HOUR, pendingReissue(20 * MINUTE - 1)), keepEmpty, ''],
    [locked(HOUR, pendingReissue(4 * HOUR, 2 * HOUR)), {}, 'resume'],
    [locked(HOUR, pendingReissue(4 * HOUR, 2 * HOUR - 1)), keepEmpty, 'empty'],
    [locked(HOUR, { ...pendingReissue(4 * HOUR, HOUR), keyBeingCreated: {} }), keepEmpty, ''],
    [locked(HOUR, pendingReissue(99 * DAY, DAY)), {}, 'resume'],
    [locked(HOUR, pendingReissue(HOUR)), { ...keepEmpty, ...byHand }, 'key-by-hand'],
    [{ status: 'failed', holds: [hold({ until: 0 })] }, byHand, 'key-by-hand'],
    [locked(HOUR, { confirmedAt: undefined }), byHand, 'key-by-hand'],
    [{ status: 'failed' }, byHand, 'lockdown-unfinished'],
    [
      { status: 'failed', ...reminded('uncontained', 1) },
      { secret: secretWith('a', { labels: [label('REVOKED', NOW)] }) },
      '',
    ],
    [locked(1), keepEmpty, 'empty'],
    [locked(1, { lock: undefined }), keepEmpty, 'empty'],
    [locked(1, { lock: { at: NOW, inDoubt: true } }), keepEmpty, ''],
    [locked(1, { status: 'contested' }), keepEmpty, 'empty'],
    [locked(1, { status: 'contested', pendingLockdown: pendingLockdown() }), keepEmpty, ''],
    [locked(1, { lock: { at: NOW, sessionOutlivedKey: false } }), keepEmpty, ''],
    [locked(1, { lock: { at: NOW, sessionOutlivedKey: true } }), keepEmpty, 'empty'],
    [locked(1, backingOff('empty', 1)), keepEmpty, ''],
    [locked(1, { confirmedFor: ELSEWHERE }), keepEmpty, 'identifier-changed!'],
    [locked(1), { ...keepEmpty, more: { responderKeyId: 'a' } }, 'empty'],
    [locked(1), { ...keepEmpty, ...unread }, 'secrets-failed'],
    [locked(1), unread, ''],
    [locked(1), { ...keepEmpty, secret: { failure: failure('secret-missing') } }, 'empty'],
    [locked(1), { ...keepEmpty, shop: { secret: undefined }, secret: null }, 'empty'],
    [emptied(4 * HOUR, 2 * HOUR), keepEmpty, 'empty'],
    [emptied(4 * HOUR, 2 * HOUR - 1), keepEmpty, ''],
    [emptied(99 * DAY, 23 * HOUR), keepEmpty, 'empty'],
    [emptied(99 * DAY, 23 * HOUR - 1), keepEmpty, ''],
    [locked(1), { ...keepEmpty, shop: { revokeAt: 1 } }, 'empty'],
    [locked(HOUR), { ...keepEmpty, ...byHand, shop: { revokeAt: 1 } }, ''],
    [locked(DAY), { shop: { revokeAt: 1 } }, ''],
    [locked(1), { secret: secretWith('a', { labels: [label('REVOKED', NOW)] }) }, ''],
  ])('with %j and %j: %s', (fields, options, expected) => {
    expect(steps(fields, options)).toBe(expected);
  });

  test('is told the way back that it has', () => {
    const cureFor = (fields, shop) => planOf(locked(DAY, fields), { shop }).steps[0].cure;
    expect(
      [
        cureFor({}),
        cureFor({}, { allowedIps: undefined }),
        cureFor({}, { secret: undefined }),
        cureFor({ status: 'failed' }),
      ].map((cure) => /lockdown (\w+)/.exec(cure)[1]),
    ).toEqual(['reissue', 'unlock', 'unlock', 'lock']);
  });

  test('takes in a missed lockdown quietly only while it is locked', () => {
    const secret = secretWith('a', { labels: [label('REVOKED', NOW)] });
    expect([
      planOf(locked(1), { secret }).facts.row.handled,
      planOf({}, { secret }).facts.row.status,
    ]).toEqual([[fingerprint('one')], 'active']);
  });
});

describe('the end of access', () => {
  const ended = { shop: { revokeAt: NOW - 5 } };
  const id = `access-end:${isoTime(NOW - 5)}`;
  const tried = (result, at = NOW - DAY + 1, incident = id) => ({
    status: 'failed',
    latest: { lockdown: { incident, at, result } },
  });

  test.each([
    [{}, ended, 'end-access'],
    [{ lease: { until: NOW + 1 } }, ended, 'end-access'],
    [{ confirmedAt: NOW - 5 }, ended, ''],
    [{ confirmedAt: NOW - 5, unlockedAt: NOW - 4 }, ended, 'end-access'],
    [{ status: 'failed', pendingLockdown: pendingLockdown() }, ended, ''],
    [tried(failure('x')), ended, ''],
    [tried(failure('x'), NOW - DAY), ended, 'end-access'],
    [tried(failure('x'), NOW, 'another'), ended, 'end-access'],
    [tried(failure('x', { retryable: true })), ended, 'end-access'],
    [tried({ outcome: 'contested' }), ended, 'end-access'],
    [{}, { shop: { revokeAt: NOW + 7 * DAY } }, 'access-ending'],
    [{}, { shop: { revokeAt: NOW + 7 * DAY + 1 } }, ''],
    [reminded('access-ending', 99 * DAY, String(NOW + 1)), { shop: { revokeAt: NOW + 1 } }, ''],
  ])('with %j and %j: %s', (fields, options, expected) => {
    expect(steps(fields, options)).toBe(expected);
  });

  test('over the cap says how many more are due', () => {
    const others = [{ ...facts(row(), secretWith('z'), { shop: account(ended.shop) }), name: 'other' }];
    expect(
      planOf({}, { ...ended, others, settings: { sweep: { maxAccessEndsPerRun: 1 } } }).steps[0].reason,
    ).toContain('that of 1 more');
  });

  test('is one incident, dated by the end', () => {
    expect(planOf({}, ended).steps[0].incident).toMatchObject({ id, firedAt: NOW - 5 });
  });

  test.each([
    [2, {}, 'end-access'],
    [1, {}, 'end-held!'],
    [1, reminded('end-held', 1), ''],
    [1, reminded('access-ending', DAY, String(NOW - 5)), 'end-access'],
    [1, reminded('access-ending', DAY, String(NOW - 6)), 'end-held!'],
    [
      1,
      {
        ...reminded('access-ending', DAY, String(NOW - 5)),
        outbox: [{ condition: endOfAccessAt(NOW - 5), at: NOW }],
      },
      'end-held!',
    ],
  ])('of two accounts, under a cap of %i and with %j: %s', (maxAccessEndsPerRun, fields, expected) => {
    const others = [ended.shop, {}].map((shop) => ({
      ...facts(row(), secretWith('z'), { shop: account(shop) }),
      name: 'other',
    }));
    expect(steps(fields, { ...ended, others, settings: { sweep: { maxAccessEndsPerRun } } })).toBe(expected);
  });
});

test('the most urgent comes first, and of renewals the key that expires first', () => {
  const named = (name, fields, shop) => ({
    ...facts(row({ key: key('a'), ...fields }), secretWith('a'), { shop: account(shop) }),
    name,
  });
  const allFacts = [
    named('noted', aged(0, { owner: undefined })),
    named('reminded', { orphans: [1] }),
    named('early', aged(29.5 * DAY, { expiresAt: NOW + 60 * DAY }), rotating.shop),
    named('old', aged(99 * DAY), rotating.shop),
    named('later', { ...expiring(DAY), orphans: [1] }),
    named('sooner', expiring(HOUR)),
    named('ended', {}, { revokeAt: 1 }),
  ];
  expect(planSweep(policyOf(), allFacts, 'due').plans.map((plan) => plan.facts.name)).toEqual([
    'ended',
    'sooner',
    'later',
    'old',
    'early',
    'reminded',
    'noted',
  ]);
});
