import { checkPrimeSync, createHash, createPrivateKey } from 'node:crypto';

export const SEED = Number(process.env.PROOF_SEED ?? 1);

const EXPONENT = 65537n;

function primeFrom(seed) {
  const bytes = createHash('shake256', { outputLength: 128 }).update(seed).digest('hex');
  // The top two bits make every product 2,048 bits long.
  let candidate = BigInt(`0x${bytes}`) | (3n << 1022n) | 1n;
  while (candidate % EXPONENT === 1n || !checkPrimeSync(candidate)) candidate += 2n;
  return candidate;
}

function inverse(value, modulus) {
  let [a, b, x, y] = [value % modulus, modulus, 1n, 0n];
  while (b > 0n) [a, b, x, y] = [b, a % b, y, x - (a / b) * y];
  return (x + modulus) % modulus;
}

function pemOf(p, q) {
  const d = inverse(EXPONENT, (p - 1n) * (q - 1n));
  const numbers = { n: p * q, e: EXPONENT, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
  const fields = Object.entries(numbers).map(([name, number]) => {
    const hex = number.toString(16);
    return [name, Buffer.from(hex.length % 2 ? `0${hex}` : hex, 'hex').toString('base64url')];
  });
  const key = { kty: 'RSA', ...Object.fromEntries(fields) };
  return createPrivateKey({ key, format: 'jwk' }).export({ type: 'pkcs8', format: 'pem' });
}

const [primes, pems] = [[], []];
const prime = (index) => (primes[index] ??= primeFrom(`${SEED} ${index}`));

/** An RSA key as PEM, the same at every run. Keys share their primes, so they are quick to make and good for tests alone. */
export function seededKey(index) {
  let [larger, smaller] = [1, index];
  while (smaller >= larger) smaller -= larger++;
  return (pems[index] ??= pemOf(prime(larger), prime(smaller)));
}

export const seededKeys = (count) => Array.from({ length: count }, (_, index) => seededKey(index));
