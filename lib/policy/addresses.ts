import { BlockList, isIP } from 'node:net';

/** In place of an account's addresses: its keys get no IP lock. */
export const ANYWHERE = 'anywhere';

export const isAnywhere = (allowedIps: string[] | undefined): boolean =>
  allowedIps?.includes(ANYWHERE) ?? false;

const family = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');

/** Whether one of the addresses or CIDR ranges holds the address. */
export function rangesHold(ranges: readonly string[], address: string): boolean {
  const list = new BlockList();
  for (const range of ranges) {
    const [base = '', bits] = range.split('/');
    if (!isIP(base)) continue;
    if (bits) list.addSubnet(base, Number(bits), family(base));
    else list.addAddress(base, family(base));
  }
  return list.check(address, family(address));
}

const PRIVATE = [
  ...['0.0.0.0/8', '10.0.0.0/8', '100.64.0.0/10', '127.0.0.0/8', '169.254.0.0/16', '172.16.0.0/12'],
  ...['192.168.0.0/16', '224.0.0.0/3', '::/127', 'fc00::/7', 'fe80::/10'],
];
const WIDEST_BITS = { ipv4: 16, ipv6: 32 };

/** Says why a key must not be locked to this, or undefined when it may. */
export function addressFault(text: string): string | undefined {
  const [, base = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  if (!isIP(base) || Number(bits ?? 0) > (family(base) === 'ipv4' ? 32 : 128)) {
    return 'is not an IP address. Write it like 203.0.113.10, with one address to each list item';
  }
  if (bits && Number(bits) < WIDEST_BITS[family(base)])
    return 'is too wide to lock a key. List single addresses';
  if (rangesHold(PRIVATE, base)) {
    return "is a private address, which Noon never sees. Use the public one, such as the NAT gateway's";
  }
  return undefined;
}

export function isPlainIpv4(text: string): boolean {
  return isIP(text) === 4;
}
