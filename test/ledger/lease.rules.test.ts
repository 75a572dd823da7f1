import { expect, test } from 'vitest';
import { isLeased, withLease, withLeaseExpired, withoutLease } from '../../lib/ledger/transitions/lease.ts';
import { NOW, row } from '../support/builders.ts';

const leased = withLease(row(), 'a', NOW, 100);

test('a lease keeps others out until it runs out, and its holder may renew it', () => {
  expect([isLeased(leased, NOW + 99), isLeased(leased, NOW + 100), isLeased(row(), NOW)]).toEqual([
    true,
    false,
    false,
  ]);
  expect(withLease(leased, 'b', NOW + 99, 100)).toBe(leased);
  expect(withLease(leased, 'b', NOW + 100, 100).lease).toEqual({ holder: 'b', until: NOW + 200 });
  expect(withLease(leased, 'a', NOW + 50, 100).lease).toEqual({ holder: 'a', until: NOW + 150 });
});

test('only its holder ends it', () => {
  for (const end of [withoutLease, withLeaseExpired]) expect(end(leased, 'b')).toBe(leased);
  expect([withoutLease(leased, 'a').lease, withLeaseExpired(leased, 'a').lease]).toEqual([
    undefined,
    { holder: 'a', until: 0 },
  ]);
});
