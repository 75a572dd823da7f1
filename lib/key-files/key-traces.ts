export const KEY_ID_PREFIX = 'noon-partners-key-id-';

const KEY_ID = new RegExp(`${KEY_ID_PREFIX}[\\w-]+`, 'g');
/** The PEM header, or the start of an RSA key in PKCS#8 or PKCS#1. */
const PRIVATE_KEY = /PRIVATE KEY-|MII...IBA(DAN|AKC)/;

/** Finds key ids and signs of a private key in any value, plain or in base64, even if the key cannot be parsed. */
export function keyTracesIn(value: unknown): { keyIds: string[]; hasPrivateKey: boolean } {
  const text = JSON.stringify(value) ?? '';
  const runs = text.replace(/\\[rn]/g, '').match(/[\w+/-]{60,}/g) ?? [];
  const whole = [text, ...runs.map((run) => Buffer.from(run, 'base64').toString())].join('\n');
  return { keyIds: [...new Set(whole.match(KEY_ID))], hasPrivateKey: PRIVATE_KEY.test(whole) };
}
