import { createHash, createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import { decodeText } from '../util/decode-text.ts';
import { readBounded } from '../util/read-file.ts';
import { findKeyPlaces, nameSetTwice, type Field, type FieldSet, type KeyPlaces } from './key-fields.ts';
import { KeyFileError, MAX_KEY_FILE_BYTES, plainName, unwrap, type KeyFileFields } from './key-wrapping.ts';

export interface NoonKey {
  keyId: string;
  privateKey: KeyObject;
  projectCode: string;
  channelIdentifier?: string;
  issuedAt?: number;
  expiresAt?: number;
  addresses?: string[];
}

/** A project to log in to, in place of the file's own or where it has none. */
export interface ProjectChoice {
  always?: string;
  otherwise?: string;
}

export const ONE_KEY_CURE =
  "Leave one of Noon's keys in it, under names that end in KEY_ID, PRIVATE_KEY and PROJECT_CODE, such as NOON_KEY_ID. For a new key they may be empty, or the whole value {}.";

/** The SHA-256 of the public half, which is the same in every form that a key is saved in. */
export function publicHashOf(key: KeyObject): string {
  return createHash('sha256')
    .update((key.type === 'public' ? key : createPublicKey(key)).export({ type: 'spki', format: 'der' }))
    .digest('hex');
}

function timeIn(text = ''): number | undefined {
  // Anything but year-month-day is ambiguous, and an unknown age is safer than a wrong one.
  const [, day, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+) ?(Z|[+-][\d:]+)?)?$/.exec(text) ?? [];
  const parsed = day ? Date.parse(`${day}T${time}${zone}`) : NaN;
  return Number.isNaN(parsed) ? undefined : parsed;
}

/** Parses a list, or a string that holds one. Returns undefined for any other value. */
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
      // Try the other format.
    }
  }
  throw new KeyFileError('The private key is cut off, damaged or not an RSA key');
}

export function keyInFields(
  fields: KeyFileFields,
  set: FieldSet | undefined,
  project?: ProjectChoice,
): NoonKey {
  const value = (field: Field): unknown => {
    const names = set?.names[field] ?? [];
    const twice = nameSetTwice(fields, names);
    if (twice)
      throw new KeyFileError(`The key file sets ${twice} in two ways, with different values`, 'Remove one.');
    return names.map((name) => fields[name])[0];
  };
  const text = (field: Field): string | undefined => {
    const found = value(field);
    return (typeof found === 'string' && decodeText(found).trim()) || undefined;
  };
  const keyId = text('key_id');
  const pem = text('private_key');
  const projectCode =
    project?.always ?? text('project_code') ?? text('default_project_code') ?? project?.otherwise;
  if (!keyId || !pem || !projectCode) {
    const needed = Object.entries({ key_id: keyId, private_key: pem, project_code: projectCode });
    const missing = needed.flatMap(([name, found]) => (found ? [] : [name]));
    throw new KeyFileError(`The key file has no ${missing.join(', ')}`);
  }
  const channelIdentifier = text('channel_identifier');
  if (![keyId, projectCode, channelIdentifier ?? '-'].every((found) => /^[\w@.+=:-]{1,200}$/.test(found))) {
    throw new KeyFileError('key_id, project_code or channel_identifier holds characters that none can have');
  }
  return {
    keyId,
    privateKey: readPrivateKey(pem),
    projectCode,
    channelIdentifier,
    issuedAt: timeIn(text('issued_at')),
    expiresAt: timeIn(text('expires_at')),
    addresses: addressesIn(value('whitelisted_ips')),
  };
}

function refuseDoubt({ main, conflict, otherKeyIds }: KeyPlaces): void {
  if (conflict && (!main || otherKeyIds.length > 0))
    throw new KeyFileError(`The key file ${conflict}`, ONE_KEY_CURE);
}

/** The one key in a file or a secret. It never chooses between two. */
export function parseKeyFile(input: Uint8Array | string, project?: ProjectChoice): NoonKey {
  const form = unwrap(input);
  const places = findKeyPlaces(form);
  refuseDoubt(places);
  return keyInFields(form.fields, places.main, project);
}

/** The OAuth exchange has the key in `result`, and beside it the seller's own project, which the key is then for. */
export function parseExchangedKey(input: Uint8Array | string): NoonKey {
  const [, beside] = unwrap(input).outside.find(([name]) => plainName(name) === 'projectcode') ?? [];
  return parseKeyFile(input, { always: (typeof beside === 'string' && beside.trim()) || undefined });
}

/**
 * For a secret that the stack manages. If it has two keys, this picks the one under Noon's own field names, which the
 * ledger tracks and a responder logs in with. A second key must not make a lockdown fail.
 */
export function parseManagedKey(input: Uint8Array | string, project?: ProjectChoice): NoonKey {
  const form = unwrap(input);
  const places = findKeyPlaces(form);
  if (places.main?.prefix !== '') refuseDoubt(places);
  return keyInFields(form.fields, places.main, project);
}

export function readKeyBytes(path: string): Promise<Buffer> {
  return readBounded(
    path,
    MAX_KEY_FILE_BYTES,
    'Give the path of the JSON file that the Noon Partner portal downloads.',
  );
}

export async function readKeyFile(path: string, project?: ProjectChoice): Promise<NoonKey> {
  return parseKeyFile(await readKeyBytes(path), project);
}
