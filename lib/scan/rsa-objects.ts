// A found key in the forms that the ledger and Noon take. An offline scan needs neither.
import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { publicHashOf } from '../key-files/key-file.ts';
import type { RsaKey } from './rsa.ts';

function inverse(value: bigint, modulus: bigint): bigint {
  let [a, b, x, y] = [value % modulus, modulus, 1n, 0n];
  while (b > 0n) [a, b, x, y] = [b, a % b, y, x - (a / b) * y];
  return ((x % modulus) + modulus) % modulus;
}

function jwkOf(numbers: Record<string, bigint>): { key: Record<string, string>; format: 'jwk' } {
  const fields = Object.entries(numbers).map(([name, number]) => {
    const hex = number.toString(16);
    return [name, Buffer.from(hex.length % 2 ? `0${hex}` : hex, 'hex').toString('base64url')] as const;
  });
  return { key: { kty: 'RSA', ...Object.fromEntries(fields) }, format: 'jwk' };
}

export const hashOfRsaKey = ({ n, e }: RsaKey): string => publicHashOf(createPublicKey(jwkOf({ n, e })));

export function privateKeyOf({ n, e }: RsaKey, p: bigint): KeyObject {
  const q = n / p;
  const d = inverse(e, (p - 1n) * (q - 1n));
  return createPrivateKey(jwkOf({ n, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) }));
}
