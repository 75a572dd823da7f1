// An RSA key as its numbers. OpenSSL takes milliseconds for a key, and refuses one that is cut off.

export interface RsaKey {
  n: bigint;
  e: bigint;
  /** A factor of `n`. Whoever has one can sign, and a public key cannot be dressed up to show one. */
  p?: bigint;
}

const MAX_NUMBER_BYTES = 1025;
export const USUAL_EXPONENT = 65537n;

export const numberOf = (bytes: Buffer): bigint => BigInt(`0x0${bytes.toString('hex')}`);

export const nameOfRsaKey = ({ n, e }: RsaKey): string => `${n.toString(16)} ${e.toString(16)}`;

export const isFactor = (p: bigint, n: bigint): boolean => p > 1n && p < n && n % p === 0n;

/** The DER integers that follow each other from `start`, as far as they are whole. */
function integersAt(der: Buffer, start: number, most: number): bigint[] {
  const integers: bigint[] = [];
  for (let at = start; integers.length < most && der[at] === 2 && at + 4 < der.length;) {
    const first = der.readUInt8(at + 1);
    const extra = Math.max(0, first - 0x80);
    if (extra > 2) break;
    const [from, length] = [at + 2 + extra, extra > 0 ? der.readUIntBE(at + 2, extra) : first];
    at = from + length;
    if (length > MAX_NUMBER_BYTES || at > der.length) break;
    integers.push(numberOf(der.subarray(from, at)));
  }
  return integers;
}

function gcd(a: bigint, b: bigint): bigint {
  while (b > 0n) [a, b] = [b, a % b];
  return a;
}

function squareRoot(square: bigint): bigint {
  let root = 1n << BigInt(square.toString(16).length * 2);
  while (root * root > square) root = (root + square / root) / 2n;
  return root;
}

/** The private exponent gives the factors away: NIST SP 800-56B, appendix C.2. */
function factorFrom(n: bigint, e: bigint, d: bigint): bigint {
  if (d * e < 2n) return 0n;
  const multiple = (d * e - 1n) * gcd(n - 1n, d * e - 1n);
  const sum = (n - (multiple % n)) / (multiple / n + 1n) + 1n;
  return sum * sum > 4n * n ? (sum + squareRoot(sum * sum - 4n * n)) / 2n : 0n;
}

/** From PKCS#8 or PKCS#1, which may be cut off or damaged anywhere after the public half. */
export function keyFromStart(der: Buffer): RsaKey | undefined {
  const [n, e, d = 0n, p = 0n] = integersAt(der, der[7] === 0x30 ? 33 : 7, 4);
  if (!n || !e || n >> 500n === 0n || e >> 64n > 0n) return undefined;
  const factor = isFactor(p, n) ? p : factorFrom(n, e, d);
  return isFactor(factor, n) ? { n, e, p: factor } : { n, e };
}

/** From a 2,048-bit key whose start is lost, if both primes are left. The two numbers that follow prove them. */
export function keyFromEnd(der: Buffer): RsaKey | undefined {
  const at = der.indexOf(Buffer.from([2, 0x81, 0x81, 0]));
  const [p = 0n, q = 0n, dp = 0n, dq = 0n] = at < 0 ? [] : integersAt(der, at, 4);
  const fits = (prime: bigint, exponent: bigint): boolean =>
    prime > 2n && (exponent * USUAL_EXPONENT) % (prime - 1n) === 1n;
  return fits(p, dp) && fits(q, dq) ? { n: p * q, e: USUAL_EXPONENT, p } : undefined;
}
