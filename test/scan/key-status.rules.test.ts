import { expect, test } from 'vitest';
import { byUrgency } from '../../lib/scan/findings.ts';
import { nameOfKey } from '../../lib/scan/key-owner.rules.ts';
import { projectsOf, statusOfKnownKey, statusOfUnknownKey } from '../../lib/scan/key-status.rules.ts';
import { account, ELSEWHERE, HERE, IPS, key, NOW, policyOf, row } from '../support/builders.ts';

const MANY = Array.from({ length: 50 }, (_, index) => String(index));
const LOGINS = ['works', 'wrong-address', 'refused', 'untried'];

test.each([
  [{ key: key('a') }, 'live live live live'],
  [{ inSecret: key('a') }, 'live live live live'],
  [{ keyBeingCreated: { key: key('a') } }, 'live live live live'],
  [{ key: key('a', { addresses: [] }) }, 'live live dead live'],
  [{ key: key('a', { addresses: undefined }) }, 'live live unknown live'],
  [{ key: key('a', { revoked: true }) }, 'live dead dead dead'],
  [{ key: key('a', { expiresAt: NOW }) }, 'live live dead dead'],
  [{ key: key('b'), deadKeyIds: ['a'] }, 'live dead dead dead'],
  [{ formerKeys: [{ id: 'a', removeAt: NOW + 1 }] }, 'live live live live'],
  [{ formerKeys: [{ id: 'a', removeAt: NOW, removal: 'unheard' }] }, 'live live unknown unknown'],
  [{ formerKeys: [{ id: 'a' }, { id: 'b', removeAt: NOW }] }, 'live live unknown unknown'],
  [{ formerKeys: [{ id: 'a', addresses: IPS }] }, 'live live unknown unknown'],
  [{ formerKeys: [{ id: 'a', addresses: [] }] }, 'live live dead unknown'],
  [{ key: key('b'), deadKeyIds: MANY.slice(1) }, 'live live unknown unknown'],
  [{ key: key('b'), deadKeyIds: MANY }, 'live live dead unknown'],
  [{ key: key('b', { owner: ELSEWHERE }), deadKeyIds: MANY }, 'live live unknown unknown'],
  [{}, 'live live unknown unknown'],
])('a known key in the row %j is, by each kind of login: %s', (fields, states) => {
  expect(
    LOGINS.map((login) => statusOfKnownKey(row(fields), { keyId: 'a', owner: HERE }, login, NOW).state).join(
      ' ',
    ),
  ).toBe(states);
});

test('only a login settles anything about an unseen key', () => {
  expect(LOGINS.map((login) => statusOfUnknownKey(login).state).join(' ')).toBe(
    'live unknown unknown unknown',
  );
});

test("a policy's projects come from its channels, its responders and their rows", () => {
  const policy = policyOf(account({ channelIdentifier: 'a@p1.idp' }), {
    responder: { secret: 'r', projectCode: 'PRJ2' },
  });
  const rows = [
    row({ identity: { channelIdentifier: 'b@P3.idp' } }),
    row({ key: key('k', { owner: { channelIdentifier: 'c@p44.idp' } }) }),
  ];
  expect([...projectsOf(policy, rows)].sort()).toEqual(['PRJ1', 'PRJ2', 'PRJ3', 'PRJ44']);
});

test.each([
  [{ name: 'shop' }, 'shop'],
  [{ name: 'renamed', owner: HERE }, 'shop'],
  [{ name: 'shop', owner: ELSEWHERE }, undefined],
  [{ name: 'gone', target: 'gone' }, undefined],
  [{ name: 'gone', target: 'gone', owner: { userCode: 'other' } }, undefined],
  [{ name: 'responder:responder', owner: ELSEWHERE }, 'responder:responder'],
  [{ name: 'responder:responder', owner: HERE }, 'shop'],
  [{ name: 'responder:responder', identity: ELSEWHERE, owner: ELSEWHERE }, 'responder:responder'],
  [{ name: 'responder:responder', identity: { channelIdentifier: 'new' }, owner: ELSEWHERE }, undefined],
  [
    {
      name: 'responder:responder',
      key: key('a', { owner: { userCode: 'new' } }),
      owner: { userCode: 'old' },
    },
    undefined,
  ],
  [{ name: 'former' }, 'shop'],
  [{ name: 'shop', target: 'other' }, undefined],
])('the key %j is taken by the lockdown of %s', ({ owner, ...holder }, name) => {
  expect(nameOfKey(policyOf(), row(holder), owner)).toBe(name);
});

test('findings are sorted with the live ones first', () => {
  const found = ['foreign', 'live', 'dead', 'unknown'].map((state) => ({ state }));
  expect(found.sort(byUrgency).map(({ state }) => state)).toEqual(['live', 'unknown', 'dead', 'foreign']);
});
