import { createPrivateKey, type KeyObject } from 'node:crypto';
import { decodeText } from './decode-text.ts';

export interface NoonKey {
  keyId: string;
  privateKey: KeyObject;
  projectCode: string;
  channelIdentifier?: string;
  issuedAt?: number;
  expiresAt?: number;
  addresses?: string[];
}

type Fields = Record<string, unknown>;

export const MAX_KEY_FILE_BYTES = 64 * 1024;
const MAX_WRAPPINGS = 6;
const MAX_NESTING = 32;
const WRAPPERS = ['credential', 'result', 'secretstring'];
const KEY_FIELDS = [
  ...['keyid', 'privatekey', 'projectcode', 'defaultprojectcode', 'channelidentifier'],
  ...['type', 'issuedat', 'expiresat', 'whitelistedips'],
];

/** Never quotes the file. */
export class KeyFileError extends Error {
  override readonly name = 'KeyFileError';
  readonly code = 'bad-key-file';
  readonly retryable = false;
  readonly cure = 'Use the whole JSON file as the Noon Partner portal gives it, or create a new key there.';
}

const plainName = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, '');

const isFields = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function field(fields: Fields, name: string): unknown {
  const values = Object.entries(fields).flatMap(([key, value]) => (plainName(key) === name ? [value] : []));
  if (new Set(values.map((value) => JSON.stringify(value))).size > 1) {
    throw new KeyFileError('The key file spells one field in two ways, with different values');
  }
  return values[0];
}

function textField(fields: Fields, name: string): string | undefined {
  const value = field(fields, name);
  return (typeof value === 'string' && value.trim()) || undefined;
}

function timeField(fields: Fields, name: string): number | undefined {
  // Anything but year-month-day is ambiguous, and an unknown age is safer than a wrong one.
  const [, day, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+) ?(Z|[+-][\d:]+)?)?$/.exec(textField(fields, name) ?? '') ?? [];
  const parsed = day ? Date.parse(`${day}T${time}${zone}`) : NaN;
  return Number.isNaN(parsed) ? undefined : parsed;
}

const JSON_STRING = /"(?:[^"\\]|\\[^])*"/g;

function parseJson(text: string): unknown {
  let depth = 0;
  for (const character of text.replace(JSON_STRING, '')) {
    if ('{['.includes(character) && ++depth > MAX_NESTING) {
      throw new KeyFileError(`The key file is nested deeper than ${MAX_NESTING} levels`);
    }
    if ('}]'.includes(character)) depth--;
  }
  // Pasting puts real line breaks inside the PEM, curls quotes and leaves comments and trailing commas.
  const mended = text
    .replace(/[\u201c\u201d]/g, '"')
    .replace(JSON_STRING, (string) => string.replace(/\n/g, '\\n').replace(/\t/g, '\\t'))
    .replace(/^[ \t]*\/\/.*$/gm, '')
    .replace(/,(\s*[}\]])/g, '$1');
  for (const candidate of [text, mended, `"${text}"`]) {
    try {
      return JSON.parse(candidate);
    } catch {
      // The parser's message quotes its input, so it is dropped.
    }
  }
  return text;
}

/** Takes off one layer of quoting or encoding. */
function unwrapText(raw: string): unknown {
  const text = decodeText(raw).trim();
  if (text === '') throw new KeyFileError('The key file is empty');
  if (text.startsWith('-----BEGIN')) {
    throw new KeyFileError('This is a bare PEM: it lacks the key_id and project_code that a login needs');
  }
  if (/^'[^]*'$/.test(text)) return text.slice(1, -1);
  if (/^[\w+/=\s-]+$/.test(text)) return decodeText(Buffer.from(text, 'base64'));
  const parsed = parseJson(text);
  if (parsed !== text) return parsed;
  throw new KeyFileError(
    text.startsWith('{') && !text.endsWith('}')
      ? 'The key file is cut off'
      : 'The key file is not valid JSON',
  );
}

/** The key's own fields, and everything else found on the way to them. */
function unwrap(input: Uint8Array | string): { fields: Fields; others: Fields } {
  if (Buffer.byteLength(input) > MAX_KEY_FILE_BYTES) {
    throw new KeyFileError(`The key file is larger than ${MAX_KEY_FILE_BYTES / 1024} KiB`);
  }
  let value: unknown = decodeText(input);
  let others: Fields = {};
  for (let layer = 0; layer <= MAX_WRAPPINGS; layer++) {
    if (typeof value === 'string') {
      value = unwrapText(value);
      continue;
    }
    if (!isFields(value)) throw new KeyFileError('The key file is not a JSON object');
    const entries = Object.entries(value);
    const holdsKey = entries.some(([name]) => plainName(name) === 'privatekey');
    const wrapper = holdsKey ? undefined : entries.find(([name]) => WRAPPERS.includes(plainName(name)));
    const rest = entries.filter((entry) => entry !== wrapper && !KEY_FIELDS.includes(plainName(entry[0])));
    others = { ...others, ...Object.fromEntries(rest) };
    if (!wrapper) return { fields: value, others };
    value = wrapper[1];
  }
  throw new KeyFileError(`The key file is wrapped or encoded more than ${MAX_WRAPPINGS} times`);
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
  const addresses = field(fields, 'whitelistedips');
  return {
    keyId,
    privateKey: readPrivateKey(pem),
    projectCode,
    channelIdentifier,
    issuedAt: timeField(fields, 'issuedat'),
    expiresAt: timeField(fields, 'expiresat'),
    addresses: Array.isArray(addresses) ? addresses.map(String) : undefined,
  };
}

/** Noon's own key file, plus whatever else the user kept in the value that it replaces. */
export function formatKeyFile(key: NoonKey, replaced: Uint8Array | string | undefined): string {
  const time = (value?: number): string | undefined =>
    value === undefined ? undefined : new Date(value).toISOString().replace('.000Z', 'Z');
  return JSON.stringify({
    key_id: key.keyId,
    private_key: key.privateKey.export({ type: 'pkcs8', format: 'pem' }),
    channel_identifier: key.channelIdentifier,
    project_code: key.projectCode,
    type: 'apijwt',
    issued_at: time(key.issuedAt),
    expires_at: time(key.expiresAt),
    whitelisted_ips: key.addresses,
    ...usersFields(replaced),
  });
}

function usersFields(value: Uint8Array | string | undefined): Fields {
  try {
    return value === undefined ? {} : unwrap(value).others;
  } catch {
    // A value with no fields stays readable as the secret's previous version.
    return {};
  }
}
