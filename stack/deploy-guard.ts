import { Problem } from '../lib/core/problem.ts';
import { rangesHold } from '../lib/policy/addresses.ts';
import { allResponders, type Policy } from '../lib/policy/policy.ts';

const DOCUMENTATION_RANGES = ['192.0.2.0/24', '198.51.100.0/24', '203.0.113.0/24', '2001:db8::/32'];

/** A stack that guards the example's account looks like protection and is none. */
export function refusePlaceholders(policy: Policy): void {
  const refuse = (what: string): Problem =>
    new Problem(
      'bad-policy',
      `Nothing was deployed: ${what}.`,
      'Write your own policy with `noon-lockdown init --key-file FILE`, or correct this one.',
    );
  if (policy.accounts.some(({ channelIdentifier }) => channelIdentifier?.startsWith('example@p0000.'))) {
    throw refuse("the policy still names the example's account");
  }
  const addresses = new Set([
    ...policy.accounts.flatMap(({ allowedIps = [] }) => allowedIps),
    ...allResponders(policy).flatMap(({ egressIps = [] }) => egressIps),
  ]);
  const placeholder = [...addresses].find((address) =>
    rangesHold(DOCUMENTATION_RANGES, address.replace(/\/.*/, '')),
  );
  if (placeholder)
    throw refuse(`${placeholder} is an address for examples, and a key locked to it would work nowhere`);
  if (policy.noon.baseUrl.startsWith('http:'))
    throw refuse('noon.baseUrl is on loopback, where Lambda finds no Noon');
}
