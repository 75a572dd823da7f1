import { isAnywhere, rangesHold } from './addresses.ts';
import { allResponders, allTerms, type Policy } from './policy.ts';

const DOCUMENTATION_RANGES = ['192.0.2.0/24', '198.51.100.0/24', '203.0.113.0/24', '2001:db8::/32'];

export function namesExample({ accounts }: Policy): boolean {
  return accounts.some(({ channelIdentifier }) => channelIdentifier?.startsWith('example@p0000.'));
}

export function exampleFault(address: string): string | undefined {
  return rangesHold(DOCUMENTATION_RANGES, address.replace(/\/.*/, ''))
    ? 'is an address for examples, and a key locked to it would work nowhere'
    : undefined;
}

/** Why a valid policy must not be deployed. A stack that guards the example looks like protection and is none. */
export function findPlaceholder(policy: Policy): string | undefined {
  if (namesExample(policy)) {
    return "the policy still names the example's account";
  }
  const addresses = new Set([
    ...allTerms(policy).flatMap(({ allowedIps = [] }) => (isAnywhere(allowedIps) ? [] : allowedIps)),
    ...allResponders(policy).flatMap(({ egressIps = [] }) => egressIps),
  ]);
  const example = [...addresses].find(exampleFault);
  if (example) return `${example} ${exampleFault(example)}`;
  return policy.noon.baseUrl.startsWith('http:')
    ? 'noon.baseUrl is on loopback, where Lambda finds no Noon'
    : undefined;
}
