import { decodeText, parseJson } from '../util/decode-text.ts';
import { Problem } from '../util/problem.ts';
import type { Secrets } from './secret-store.ts';

/** A secret that holds one value: bare, or as the one pair that the console's key/value editor saves. */
export async function readPlainSecret(secrets: Secrets, secret: string): Promise<string> {
  const text = decodeText((await secrets.read(secret))?.value ?? '').trim();
  const cure = 'Store the value alone, as plain text or as one key/value pair.';
  if (!text) throw new Problem('secret-missing', `The secret ${secret} does not exist or has no value`, cure);
  if (!/^[{"]/.test(text)) return text;
  const parsed = parseJson(text);
  const [value, ...more] = typeof parsed === 'object' ? Object.values<unknown>({ ...parsed }) : [parsed];
  if (typeof value === 'string' && more.length === 0) return value.trim();
  throw new Problem('bad-secret', `The secret ${secret} does not hold exactly one value`, cure);
}
