import { describe, expect, test } from 'vitest';
import { resultsOfLeaving } from '../../lib/accounts/removal.rules.ts';
import { firstKeyAction, mustStayLocked } from '../../lib/keys/first-key.rules.ts';
import { fingerprint } from '../../lib/ledger/incident.ts';
import { knownIdentity, twinsAmong } from '../../lib/ledger/ownership.rules.ts';
import { withFiled, withLeaving, withRemoved } from '../../lib/ledger/transitions/account.ts';
import { missingLabels, outdatedLabels } from '../../lib/lockdown/lock-labels.rules.ts';
import { whyNotRetryResponder } from '../../lib/lockdown/retries.rules.ts';
import {
  account,
  condition,
  ELSEWHERE,
  facts,
  HERE,
  hold,
  IPS,
  key,
  label,
  NOW,
  pendingLockdown,
  row,
  secretWith,
} from '../support/builders.ts';

const zoo = account({ name: 'zoo', channelIdentifier: undefined, userCode: 'code', secret: undefined });

describe('a row', () => {
  test('stops work under way when its removal begins', () => {
    expect(withLeaving(row(), NOW)).toEqual(row({ conditions: [condition('leaving')], epoch: 1 }));
  });

  test('that is removed wants and owes nothing, and keeps what is known of its keys', () => {
    const before = row({
      status: 'failed',
      pendingLockdown: pendingLockdown(),
      pendingReissue: {},
      key: key('a'),
      formerKeys: [{ id: 'b', removeAt: 1 }],
      autoReissues: [NOW],
      inPolicy: { since: 1 },
      conditions: [condition('intruder-sign')],
    });
    const removed = withRemoved(before, NOW);
    const formerKeys = [{ id: 'b' }, { id: 'a', owner: HERE, addresses: IPS }];
    expect(removed).toEqual(
      row({
        removedAt: NOW,
        unlockedAt: NOW,
        epoch: 1,
        handled: [fingerprint('one')],
        formerKeys,
      }),
    );
    expect(withFiled(removed, account(), NOW).removedAt).toBeUndefined();
    expect(withRemoved(row({ key: key('a', { revoked: true }) }), NOW).formerKeys).toEqual([]);
  });
});

test('two names are twins if either identifier is shared', () => {
  const owner = { ...HERE, userCode: 'code' };
  const identities = [
    knownIdentity(row({ key: key('a', { owner }) }), account()),
    knownIdentity(row(), zoo),
    knownIdentity(row({ key: key('a', { owner }) }), account(ELSEWHERE)),
  ];
  expect([...twinsAmong(identities.map((identity, name) => ({ name, identity })))].sort()).toEqual([
    [0, 1],
    [1, 0],
  ]);
});

test.each([
  [{}, ['left']],
  [{ status: 'locked' }, ['revoked']],
  [{ status: 'locked', lock: { inDoubt: true } }, ['left']],
  [{ status: 'locked', keyBeingCreated: {} }, ['left orphan']],
  [{ orphans: [1] }, ['left orphan']],
  [{ status: 'contested' }, ['retries-ended', 'left']],
  [
    { key: key('a', { expiresAt: NOW }), formerKeys: [{ id: 'b', removeAt: 1 }], pendingReissue: {} },
    ['left 3'],
  ],
  [{ key: key('a'), formerKeys: [{ id: 'b' }] }, ['left']],
])('an account that leaves with %j is told as %j', (fields, expected) => {
  const shown = ({ code, keys, possibleOrphan, notes }) =>
    [code ?? keys, possibleOrphan && 'orphan', notes?.length].filter(Boolean).join(' ');
  expect(resultsOfLeaving(row(fields)).map(shown)).toEqual(expected);
});

describe("a key file's key", () => {
  const [older, newer] = [NOW - 2000, NOW].map((issuedAt) => ({ keyId: 'file', issuedAt }));
  const open = { addresses: undefined };

  test.each([
    [{}, undefined, newer, 'works', 'store'],
    [{}, secretWith('file'), newer, 'works', 'store'],
    [{}, secretWith('a'), newer, 'works', 'adopt'],
    [{}, secretWith('a'), newer, 'refused', 'adopt'],
    [{}, secretWith('a', open), newer, 'refused', 'store'],
    [{}, secretWith('a', open), older, 'refused', 'adopt'],
    [{}, secretWith('a', { addresses: [] }), older, 'refused', 'store'],
    [{}, secretWith('a', { expiresAt: NOW }), older, 'refused', 'store'],
    [{}, secretWith('a', { labels: ['AWSCURRENT', label('REVOKED', 5)] }), older, 'refused', 'store'],
    [{}, secretWith('a', { labels: [label('UNCONFIRMED', 5)] }), older, 'refused', 'adopt'],
    [{ deadKeyIds: ['a'] }, secretWith('a'), older, 'refused', 'store'],
    [{ deadKeyIds: ['a'] }, secretWith('a'), older, 'works', 'adopt'],
    [{ formerKeys: [{ id: 'z' }, { id: 'a' }] }, secretWith('a'), newer, 'works', 'store'],
    [{ formerKeys: [{ id: 'a' }] }, secretWith('a'), older, 'works', 'adopt'],
    [{ formerKeys: [{ id: 'z' }] }, secretWith('a', open), newer, 'works', 'adopt'],
    [{ key: key('a') }, secretWith('a'), newer, 'works', 'leave'],
    [{ key: key('a', { owner: ELSEWHERE }) }, secretWith('a', ELSEWHERE), newer, 'works', 'taken'],
    [{}, secretWith('a', ELSEWHERE), newer, 'refused', 'taken'],
    [{}, secretWith('a', { ...ELSEWHERE, ...open }), older, 'refused', 'store'],
  ])('meets the row %j and the secret %j: %#', (fields, secret, given, login, expected) => {
    expect(firstKeyAction(facts(row(fields), secret), given, login, [row(), row(fields)])).toBe(expected);
  });

  test.each([
    [[], 'refused', 'store'],
    [[], 'works', 'leave'],
    [IPS, 'refused', 'leave'],
  ])('meets a responder with the fixed addresses %j whose key %s: %s', (egressIps, login, expected) => {
    const given = facts(row({ key: key('a') }), secretWith('a', open), {
      account: undefined,
      managed: { egressIps },
    });
    expect(firstKeyAction(given, older, login, [])).toBe(expected);
  });

  test.each([
    [{}, newer, false],
    [{ status: 'locked', lock: { at: NOW - 5 } }, newer, false],
    [{ status: 'locked', lock: { at: NOW } }, newer, true],
    [{ status: 'locked', lock: { at: NOW - 5 }, latest: { lockdown: { at: NOW - 5 } } }, newer, true],
    [{ status: 'failed' }, newer, true],
  ])('does not end the lock in %j: %#', (fields, given, expected) => {
    expect(mustStayLocked(row(fields), given)).toBe(expected);
  });
});

describe("a secret's labels", () => {
  const locked = {
    status: 'locked',
    lock: { at: 5 },
    confirmedAt: 6,
    latest: { lockdown: { incident: 'one' } },
  };
  const failed = { status: 'failed', pendingLockdown: pendingLockdown({ since: 7 }) };

  test.each([
    [{}, [], []],
    [locked, ['AWSCURRENT', label('REVOKED', 4), label('UNCONFIRMED', 5)], [label('REVOKED', 6)]],
    [locked, [label('REVOKED', 5)], []],
    [{ ...locked, lock: { at: 5, inDoubt: true } }, [], []],
    [{ ...locked, status: 'contested' }, [], []],
    [{ ...locked, keyBeingCreated: {} }, [], []],
    [{ ...locked, inSecret: key('b') }, [], []],
    [{ ...locked, key: key('a', { owner: ELSEWHERE }) }, [], []],
    [failed, [], [label('UNCONFIRMED', 7)]],
    [{ ...failed, holds: [hold()] }, [], []],
    [
      { conditions: [condition('secret-exposed')], unlockedAt: 5 },
      ['LOCKDOWN_READ.5'],
      [`LOCKDOWN_READ.${NOW}`],
    ],
    [{ conditions: [condition('secret-exposed')], unlockedAt: 5 }, ['AWSCURRENT', 'LOCKDOWN_READ.6'], []],
  ])('for %j are %j, and lack %j', (fields, labels, missing) => {
    expect(missingLabels(row(fields), account(), labels, NOW)).toEqual(missing);
  });

  test.each([
    [{ confirmedAt: 6 }, [label('REVOKED', 6)], [label('REVOKED', 6)]],
    [{ confirmedAt: 6, unlockedAt: 9 }, [label('REVOKED', 6), label('REVOKED', 7)], []],
    [
      { unlockedAt: 7 },
      [label('UNCONFIRMED', 7), 'LOCKDOWN_READ.7', 'LOCKDOWN_READ.8'],
      [label('UNCONFIRMED', 7), 'LOCKDOWN_READ.7'],
    ],
    [locked, [label('REVOKED', 6)], []],
  ])('for %j are %j, of which %j are outdated', (fields, labels, outdated) => {
    expect(outdatedLabels(row(fields), ['AWSCURRENT', ...labels])).toEqual(outdated);
  });
});

test.each([
  [{}, false],
  [{ key: key('a', { since: 5 }) }, false],
  [{ key: key('a', { since: 6 }) }, true],
  [{ key: key('a', { since: 6, ageUnknown: true }) }, false],
  [{ key: key('a', { since: 1, replaced: { at: 6 } }) }, true],
  [{ key: key('a', { madeAt: 6 }) }, false],
  [{ key: key('a', { revoked: true }) }, false],
  [{ inSecret: key('b') }, true],
])("a responder with %j stops the retries of its own account's lockdown: %s", (fields, stops) => {
  expect(whyNotRetryResponder(row(), pendingLockdown({ since: 5 }), row(fields))?.code).toBe(
    stops ? 'retries-ended' : undefined,
  );
});
