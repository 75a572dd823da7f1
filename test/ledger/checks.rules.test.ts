import { describe, expect, test } from 'vitest';
import { faultsOf, refuseWrongAccount } from '../../lib/ledger/conditions.rules.ts';
import { isStaleRead, missedLockdowns, needsLogin } from '../../lib/ledger/facts.rules.ts';
import { fingerprint } from '../../lib/ledger/incident.ts';
import { labelOf, parseLockLabel } from '../../lib/ledger/label-format.rules.ts';
import {
  canIssue,
  canTry,
  enrollCommand,
  keyHoldersOf,
  managedSecretOf,
  managedSecretOfResponder,
} from '../../lib/policy/managed-secret.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import {
  account,
  condition,
  ELSEWHERE,
  facts,
  failure,
  HERE,
  IPS,
  key,
  label,
  NOW,
  policyOf,
  row,
  secretWith,
} from '../support/builders.ts';

const ours = { key: key('a') };
const dead = { key: key('a', { revoked: true }), deadKeyIds: ['a'] };
const locked = { status: 'locked', confirmedFor: HERE, ...dead };
const twin = { conditions: [condition('two-names', { subject: 'souq' })] };
const withTwin = { policy: { ...policyOf(), accounts: [account(), account({ name: 'souq' })] } };
const responder = { account: undefined, managed: managedSecretOfResponder({ secret: 'responder' }) };
const byCode = { shop: account({ userCode: 'code' }) };
const works = { outcome: 'works' };

describe('the checks', () => {
  test.each([
    [ours, secretWith('a'), {}, []],
    [{}, undefined, {}, []],
    [ours, secretWith('b', ELSEWHERE), {}, ['critical wrong-account']],
    [ours, secretWith('a'), byCode, ['warning unplaced-key']],
    [ours, undefined, { shop: account({ userCode: 'code', secret: undefined }) }, []],
    [
      { ...locked, confirmedFor: ELSEWHERE, key: key('a', { owner: ELSEWHERE }) },
      undefined,
      {},
      ['critical wrong-account'],
    ],
    [twin, undefined, withTwin, ['critical two-names']],
    [locked, secretWith('a'), {}, []],
    [{ ...locked, key: undefined, confirmedFor: ELSEWHERE }, undefined, {}, ['critical identifier-changed']],
    [
      { ...locked, status: 'contested', confirmedFor: { userCode: 'old' } },
      undefined,
      {},
      ['critical identifier-changed'],
    ],
    [{ ...locked, status: 'failed', confirmedFor: ELSEWHERE }, undefined, {}, []],
    [{ ...locked, confirmedFor: undefined }, undefined, {}, []],
    [
      { ...locked, key: key('a', { revoked: true, owner: { ...HERE, userCode: 'code' } }) },
      undefined,
      byCode,
      [],
    ],
    [{ ...ours, deadKeyIds: ['b'] }, secretWith('b'), {}, ['critical dead-key']],
    [ours, secretWith('b', { login: { outcome: 'refused' } }), {}, ['critical dead-key']],
    [ours, secretWith('b', { login: { outcome: 'inconclusive' } }), {}, []],
    [dead, secretWith('a'), {}, ['critical dead-key']],
    [dead, undefined, { shop: account({ secret: undefined }) }, []],
    [dead, secretWith('a'), responder, []],
    [{ ...ours, deadKeyIds: ['b'] }, secretWith('b'), responder, ['critical dead-key']],
    [ours, secretWith('a', { labels: [label('REVOKED', 5)], login: works }), {}, ['critical wrong-label']],
    [
      ours,
      secretWith('a', {
        labels: [label('REVOKED', 1), label('UNCONFIRMED', 2), label('REVOKED', 3)],
        login: works,
      }),
      {},
      ['critical wrong-label'],
    ],
    [ours, secretWith('a', { labels: [label('UNCONFIRMED', 5)], login: works }), {}, []],
    [ours, secretWith('a', { labels: [label('REVOKED', 5)] }), {}, []],
    [ours, secretWith('a', { login: works }), {}, []],
    [{ ...ours, status: 'failed' }, secretWith('a', { labels: [label('REVOKED', 5)], login: works }), {}, []],
    [ours, { failure: failure('secret-missing') }, { responderKeyId: undefined }, ['broken secret-missing']],
    [ours, secretWith('a'), { responderKeyId: 'a' }, ['broken shared-key']],
    [ours, secretWith('a'), { ...responder, responderKeyId: 'a' }, []],
    [{ key: key('a', { addresses: [] }) }, undefined, {}, ['warning old-addresses']],
    [
      { key: key('a', { addresses: undefined, allowedIpsThen: ['192.0.2.1'] }) },
      undefined,
      {},
      ['warning old-addresses', 'warning unrestricted-key'],
    ],
    [{ key: key('a', { addresses: undefined }) }, undefined, {}, ['warning unrestricted-key']],
    [
      { key: key('a', { addresses: undefined }) },
      undefined,
      { shop: account({ allowedIps: undefined }) },
      [],
    ],
    [ours, undefined, { shop: account({ expiresAfterDays: 45 }) }, ['warning unrestricted-key']],
    [{ key: key('a', { expiresAt: 1 }) }, undefined, { shop: account({ expiresAfterDays: 45 }) }, []],
    [{ ...ours, leakedKeyIds: ['a'] }, undefined, {}, ['warning leaked-key']],
    [{ ...ours, formerKeys: [{ id: 'b' }], leakedKeyIds: ['b'] }, undefined, {}, ['critical leaked-key']],
    [{ ...ours, leakedKeyIds: ['b'] }, undefined, {}, []],
    [{ key: key('a', { addresses: [] }), status: 'failed' }, undefined, {}, []],
    [ours, undefined, { shop: account({ allowedIps: undefined }) }, []],
    [
      { key: key('a', { addresses: ['b', 'a'] }) },
      undefined,
      { shop: account({ allowedIps: ['a', 'b', 'a'] }) },
      [],
    ],
  ])('case %#', (fields, secret, more, expected) => {
    const given = facts(row(fields), secret, more);
    expect(faultsOf(given).map(({ level, code }) => `${level} ${code}`)).toEqual(expected);
    const refusing = expect(() => refuseWrongAccount(given));
    if (/wrong-account|identifier-changed|two-names/.test(expected[0])) refusing.toThrow();
    else refusing.not.toThrow();
  });

  test.each([
    [{ ...ours, deadKeyIds: ['b'] }, secretWith('b'), {}, /has been revoked.*renew shop.*Do not delete a,/],
    [
      ours,
      secretWith('b', { login: { outcome: 'refused' } }),
      { shop: account({ allowedIps: undefined }) },
      /Noon refuses.*enroll shop/,
    ],
    [{ ...dead, deadKeyIds: ['a', 'b'] }, secretWith('b'), {}, /for a new key\.$/],
    [dead, secretWith('a'), {}, /for a new key\.$/],
    [{ ...ours, deadKeyIds: ['b'] }, secretWith('b'), responder, /enroll --responder --secret responder/],
    [twin, undefined, withTwin, /remove --keys leave/],
    [
      { key: key('a', { addresses: [] }) },
      undefined,
      {},
      /works from any address, but the policy now says 203/,
    ],
    [{ ...locked, key: undefined, confirmedFor: ELSEWHERE }, undefined, {}, /emptied other/],
  ])('give advice that fits: %#', (fields, secret, more, said) => {
    const [{ message, cure }] = faultsOf(facts(row(fields), secret, more));
    expect(`${message}. ${cure}`).toMatch(said);
  });
});

describe('the facts', () => {
  const replaced = (fields) =>
    row({ key: key('a', { replaced: { id: 'b', at: NOW - 5 * MINUTE + 1, version: 'v1', ...fields } }) });

  test.each([
    [replaced(), secretWith('b'), true],
    [replaced({ version: undefined }), secretWith('b'), true],
    [replaced(), secretWith('b', { version: 'v3' }), false],
    [replaced({ at: NOW - 5 * MINUTE }), secretWith('b'), false],
    [replaced(), secretWith('c'), false],
    [replaced(), undefined, false],
  ])('tell a stale read from a rollback: %#', (stored, secret, expected) => {
    expect(isStaleRead(facts(stored, secret))).toBe(expected);
  });

  test.each([
    [{}, ['AWSCURRENT', 'LOCKDOWN_STAGED'], []],
    [{}, [label('REVOKED', 9), 'LOCKDOWN_REVOKED', label('UNCONFIRMED', 5)], ['failed', 'locked']],
    [{}, [label('REVOKED', 5, 'one', 'other')], ['failed']],
    [{ confirmedAt: 5 }, [label('REVOKED', 5), label('UNCONFIRMED', 4)], []],
    [
      { unlockedAt: 5 },
      [label('REVOKED', 4), label('UNCONFIRMED', 5), label('UNCONFIRMED', 6)],
      ['locked', 'failed'],
    ],
    [{ key: key('a', { owner: ELSEWHERE }) }, [label('REVOKED', 5)], ['failed']],
    [{ confirmedAt: 5 }, [`${label('UNCONFIRMED', 9)}.unanswered.5`], []],
    [{ confirmedAt: 5 }, [`${label('UNCONFIRMED', 9)}.unanswered.6`], ['failed']],
    [{ confirmedAt: 5 }, [`${label('UNCONFIRMED', 9)}.unanswered`], ['failed']],
    [{ handled: [fingerprint('one')] }, [`${label('UNCONFIRMED', 9)}.unanswered`], []],
    [{ handled: [fingerprint('one')] }, [label('UNCONFIRMED', 9)], ['failed']],
    [replaced({ id: 'a' }), [label('REVOKED', 5)], []],
  ])('on %j, take from the labels %j the lockdowns %j', (fields, labels, expected) => {
    expect(
      missedLockdowns(facts(row(fields), secretWith('a', { labels }))).map(({ status }) => status),
    ).toEqual(expected);
    expect(missedLockdowns(facts(row(fields), secretWith('a', { labels }), responder))).toEqual([]);
  });

  test.each([{}, { sessionOutlivedKey: true }, { unanswered: {} }, { unanswered: { firedAt: 5 } }])(
    'read a label as it was written: %j',
    (fields) => {
      const mark = {
        status: 'locked',
        at: NOW,
        incident: fingerprint('x'),
        target: fingerprint('y'),
        ...fields,
      };
      expect([
        parseLockLabel(labelOf(mark)),
        labelOf({ status: 'failed' }),
        parseLockLabel('OTHER.5'),
      ]).toEqual([mark, 'LOCKDOWN_UNCONFIRMED', undefined]);
    },
  );

  test.each([
    [{}, secretWith('a'), {}, false],
    [ours, secretWith('a'), {}, false],
    [ours, undefined, byCode, false],
    [ours, { failure: failure('x') }, byCode, false],
    [ours, secretWith('b'), {}, true],
    [ours, secretWith('b'), responder, true],
    [{ ...ours, confirmedAt: NOW }, secretWith('b', { issuedAt: 1 }), {}, true],
    [{ key: key('a', { revoked: true }) }, secretWith('a'), byCode, false],
    [{ unlockedAt: 1 }, secretWith('b'), {}, true],
    [{ ...ours, status: 'locked' }, secretWith('b'), {}, false],
    [{ ...ours, deadKeyIds: ['b'] }, secretWith('b'), {}, false],
    [ours, secretWith('b', ELSEWHERE), {}, false],
    [ours, secretWith('a', { labels: [label('REVOKED', 5)] }), {}, true],
    [ours, secretWith('a'), byCode, true],
    [ours, secretWith('a'), responder, false],
    [{ ...locked, confirmedAt: 5 }, secretWith('a'), byCode, true],
    [{ ...locked, confirmedAt: 5 }, secretWith('a'), {}, false],
    [{ ...dead, confirmedAt: 5 }, secretWith('a'), byCode, false],
    [
      { ...locked, confirmedAt: 5, key: key('a', { revoked: true, triedAt: 4 }) },
      secretWith('a'),
      byCode,
      true,
    ],
    [
      { ...locked, confirmedAt: 5, key: key('a', { revoked: true, triedAt: 5 }) },
      secretWith('a'),
      byCode,
      false,
    ],
    [{ key: key('a', { triedAt: NOW - DAY }) }, secretWith('a'), byCode, true],
    [{ key: key('a', { triedAt: NOW - DAY + 1 }) }, secretWith('a'), byCode, false],
  ])('ask for a login only where it settles something: %#', (fields, secret, more, expected) => {
    expect(needsLogin(facts(row(fields), secret, more))).toBe(expected);
  });
});

describe('a slot', () => {
  const managedOf = (shop, egressIps) =>
    managedSecretOf(policyOf(shop, { responder: { secret: 'responder', egressIps } }), shop);

  test("gets an application's key only with an IP lock", () => {
    const managedSecrets = [
      managedOf(account()),
      managedOf(account({ allowedIps: undefined })),
      managedOf(account({ secret: undefined })),
      responder.managed,
    ];
    expect([
      managedSecrets.map(canIssue),
      managedSecretOfResponder({ secret: 'responder' }).addresses,
      enrollCommand(managedSecrets[0]),
    ]).toEqual([[true, false, false, true], [], '`noon-lockdown enroll shop --key-file FILE`']);
    expect(keyHoldersOf(policyOf()).map(({ name, managed }) => [name, managed.secret])).toEqual([
      ['responder:responder', 'responder'],
      ['shop', 'app'],
    ]);
  });

  test.each([
    [undefined, [], true],
    [undefined, IPS, false],
    [IPS, IPS, true],
    [[...IPS, '192.0.2.1'], IPS, false],
  ])('from %j can try a key that is locked to %j: %s', (egressIps, addresses, expected) => {
    expect(canTry(managedOf(account(), egressIps), addresses)).toBe(expected);
  });
});
