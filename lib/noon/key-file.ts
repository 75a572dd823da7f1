import { createHash, createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import { decodeText } from './decode-text.ts';
import { KeyFileError, plainName, unwrap, type Fields } from './key-wrapping.ts';

export interface NoonKey {
  keyId: string;
  privateKey: KeyObject;
  projectCode: string;
  channelIdentifier?: string;
  issuedAt?: number;
  expiresAt?: number;
  addresses?: string[];
}

export const KEY_ID_PREFIX = 'noon-partners-key-id-';

/** The SHA-256 of the public half, which is the same in every form that a key is saved in. */
export function publicHashOf(privateKey: KeyObject): string {
  return createHash('sha256')
    .update(createPublicKey(privateKey).export({ type: 'spki', format: 'der' }))
    .digest('hex');
}

function field(fields: Fields, name: string): unknown {
  const values = Object.entries(fields).flatMap(([key, value]) => (plainName(key) === name ? [value] : []));
  if (new Set(values.map((value) => JSON.stringify(value))).size > 1) {
    throw new KeyFileError('The key file spells one field in two ways, with different values');
  }
  return values[0];
}

function textField(fields: Fields, name: string): string | undefined {
  const value = field(fields, name);
  return (typeof value === 'string' && decodeText(value).trim()) || undefined;
}

function timeField(fields: Fields, name: string): number | undefined {
  // Anything but year-month-day is ambiguous, and an unknown age is safer than a wrong one.
  const [, day, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+) ?(Z|[+-][\d:]+)?)?$/.exec(textField(fields, name) ?? '') ?? [];
  const parsed = day ? Date.parse(`${day}T${time}${zone}`) : NaN;
  return Number.isNaN(parsed) ? undefined : parsed;
}

/** A list, or a string that holds one. Nothing for any other value. */
export function addressesIn(value: unknown): string[] | undefined {
  if (typeof value !== 'string') return Array.isArray(value) ? value.map(String) : undefined;
  const items = value.split(/[\s,"[\]]+/).filter(Boolean);
  return items.length > 0 && items.every((item) => isIP(item.replace(/\/\d+$/, ''))) ? items : undefined;
}

function readPrivateKey(text: string): KeyObject {
  const pem =
    /^[\w+/=\s]+$/.test(text) && text.startsWith('LS0t') ? Buffer.from(text, 'base64').toString() : text;
  if (/BEGIN\s+ENCRYPTED|Proc-Type/.test(pem)) throw new KeyFileError('The private key has a passphrase');
  if (/BEGIN\s+(RSA\s+)?PUBLIC/.test(pem)) throw new KeyFileError('private_key holds a public key');
  const body = pem
    .replace(/-{2,5}\s*(BEGIN|END)[A-Z\s]+-{2,5}|\\+[rnt]|`[rn]/g, '')
    .replace(/[^A-Za-z0-9+/]/g, '');
  for (const type of ['pkcs8', 'pkcs1'] as const) {
    try {
      const key = createPrivateKey({ key: Buffer.from(body, 'base64'), format: 'der', type });
      if (key.asymmetricKeyType === 'rsa') return key;
    } catch {
      // The other container may fit.
    }
  }
  throw new KeyFileError('The private key is cut off, damaged or not an RSA key');
}

export function parseKeyFile(input: Uint8Array | string, projectOverride?: string): NoonKey {
  const { fields } = unwrap(input);
  const keyId = textField(fields, 'keyid');
  const pem = textField(fields, 'privatekey');
  const projectCode =
    projectOverride ?? textField(fields, 'projectcode') ?? textField(fields, 'defaultprojectcode');
  if (!keyId || !pem || !projectCode) {
    const needed = Object.entries({ key_id: keyId, private_key: pem, project_code: projectCode });
    const missing = needed.flatMap(([name, value]) => (value ? [] : [name]));
    throw new KeyFileError(`The key file has no ${missing.join(', ')}`);
  }
  const channelIdentifier = textField(fields, 'channelidentifier');
  if (![keyId, projectCode, channelIdentifier ?? '-'].every((text) => /^[\w@.+=:-]{1,200}$/.test(text))) {
    throw new KeyFileError('key_id, project_code or channel_identifier holds characters that none can have');
  }
  return {
    keyId,
    privateKey: readPrivateKey(pem),
    projectCode,
    channelIdentifier,
    issuedAt: timeField(fields, 'issuedat'),
    expiresAt: timeField(fields, 'expiresat'),
    addresses: addressesIn(field(fields, 'whitelistedips')),
  };
}
