import type { KeyObject } from 'node:crypto';
import { decodeText } from '../util/decode-text.ts';
import { projectOf } from '../util/identity.ts';
import { findKeyPlaces, isBlank, type Field, type FieldSet, type KeyPlaces } from './key-fields.ts';
import { addressesIn, keyInFields, type NoonKey } from './key-file.ts';
import {
  base64Like,
  CUT_OFF,
  KeyFileError,
  plainName,
  unwrap,
  type KeyFileFields,
  type Unwrapped,
} from './key-wrapping.ts';

type Value = Uint8Array | string | undefined;

const NOONS_OWN: Unwrapped = { fields: {}, outside: [], rewrap: (fields) => JSON.stringify(fields) };

/** White space, real or escaped. */
const BREAK = '(?:\\s|\\\\{1,8}[rn\\r\\n]|`[rn])';

/** The header and the footer include the line breaks that part them from the body. */
function partsOfPem(pem: string): Record<'header' | 'body' | 'footer', string> {
  const begin = new RegExp(`BEGIN[A-Z\\s]{1,40}-{2,5}${BREAK}*`).exec(pem);
  const end = new RegExp(`${BREAK}{0,80}-{2,5}\\s{0,8}END`).exec(pem);
  const [from, to] = begin && end ? [begin.index + begin[0].length, end.index] : [0, 0];
  return { header: pem.slice(0, from), body: pem.slice(from, to), footer: pem.slice(to) };
}

/** The new key, formatted like the old text: the same PKCS format, line breaks and any outer base64. */
function pemLike(old: unknown, key: KeyObject): string {
  const model = typeof old === 'string' ? old : '';
  if (/^LS0t[\w+/=\s]+$/.test(model))
    return base64Like(model, Buffer.from(pemLike(Buffer.from(model, 'base64').toString(), key)));
  if (/^MII[\w+/=\s]+$/.test(model)) {
    // Byte 7 starts the algorithm's SEQUENCE (0x30) in PKCS#8, and the modulus in PKCS#1.
    const type = Buffer.from(model, 'base64')[7] === 0x30 ? 'pkcs8' : 'pkcs1';
    return base64Like(model, key.export({ type, format: 'der' }));
  }
  const { header, body, footer } = partsOfPem(model);
  if (!body.startsWith('MII')) return key.export({ type: 'pkcs8', format: 'pem' }).toString();
  const der = key
    .export({ type: header.includes('RSA') ? 'pkcs1' : 'pkcs8', format: 'der' })
    .toString('base64');
  const [, line = der, lineEnd = ''] = new RegExp(`^([\\w+/=]+)(${BREAK}+)`).exec(body) ?? [];
  return header + (der.match(new RegExp(`.{1,${line.length}}`, 'g')) ?? []).join(lineEnd) + footer;
}

/** Spells a new field's name with the same case and separators as `model`, the name of the key id field. */
function nameLike(model: string, name: string): string {
  const separator = /[-_. ]/.exec(model)?.[0] ?? '';
  if (!/[a-z]/.test(model)) return name.toUpperCase().replaceAll('_', separator);
  const words = name.replace(
    /_(.)/g,
    (_all, first: string) => separator + (/.[A-Z]/.test(model) ? first.toUpperCase() : first),
  );
  return /^[A-Z]/.test(model) ? words.charAt(0).toUpperCase() + words.slice(1) : words;
}

/** Not a reference such as ${PROJECT}, nor an encrypted value. */
const isPlain = (old: unknown): boolean =>
  isBlank(old) || (typeof old === 'string' && /^([\w -]{1,30}|[\w.+-]+@[\w.-]+)$/.test(old));

/** An old value that is not a date is kept: it is the user's own field, which happens to share our name. */
function timeLike(old: unknown, time: number | undefined): unknown {
  if (isBlank(old) && time === undefined) return old;
  if (!isBlank(old) && !(typeof old === 'string' && /^\s*\d{4}-\d\d-\d\d/.test(old))) return old;
  return time === undefined ? undefined : new Date(time).toISOString().replace('.000Z', 'Z');
}

function addressesLike(old: unknown, addresses: string[] | undefined): unknown {
  if (Array.isArray(old)) return addresses;
  if (isBlank(old) ? !addresses : !addressesIn(old)) return old;
  return (
    addresses &&
    (typeof old === 'string' && old.startsWith('[') ? JSON.stringify(addresses) : addresses.join(','))
  );
}

interface Manner {
  /** Adds fields for the key's account, dates and IP lock. Otherwise only those that are there are updated. */
  addsMetadata: boolean;
  /** An account from OAuth may log in to either of two projects, and Noon's new key may name the other. */
  keepsProject: boolean;
}

function withKey(
  found: KeyFileFields,
  { prefix, names }: FieldSet,
  key: NoonKey,
  { addsMetadata, keepsProject }: Manner,
): KeyFileFields {
  const fields = { ...found };
  const model = names.key_id?.[0]?.slice(prefix.length) ?? (/[A-Z]/.test(prefix) ? 'KEY_ID' : 'key_id');
  const isNoonsSpelling = prefix + model === 'key_id';
  const set = (field: Field, isAdded: boolean, valueFor: (old: unknown, name: string) => unknown): void => {
    for (const name of names[field] ?? (isAdded ? [prefix + nameLike(model, field)] : []))
      fields[name] = valueFor(found[name], name);
  };
  const hasDefaultOnly = !names.project_code && names.default_project_code;
  const homes = [found[names.channel_identifier?.[0] ?? ''], key.channelIdentifier].map((channel) =>
    projectOf(String(channel)),
  );
  // The old project means nothing to an account that lives in another.
  const isMoving = homes.every(Boolean) && homes[0] !== homes[1];

  set('key_id', true, () => key.keyId);
  set('private_key', true, (old, name) =>
    pemLike(isBlank(old) && name.endsWith('64') ? 'LS0tLS1C' : old, key.privateKey),
  );
  set('channel_identifier', addsMetadata, (old) =>
    isPlain(old) ? (key.channelIdentifier ?? (addsMetadata ? undefined : old)) : old,
  );
  set(hasDefaultOnly ? 'default_project_code' : 'project_code', true, (old) =>
    !isPlain(old) || (keepsProject && !isMoving && /^\s*PRJ/i.test(String(old))) ? old : key.projectCode,
  );
  // Keep an existing `type`: the user may mean something else by it.
  if (addsMetadata && isNoonsSpelling && !Object.keys(found).some((name) => plainName(name) === 'type'))
    fields.type = 'apijwt';
  set('issued_at', addsMetadata, (old) => timeLike(old, key.issuedAt));
  set('expires_at', addsMetadata, (old) => timeLike(old, key.expiresAt));
  // Tools that turn a secret into environment variables take only strings, so default to a list only under Noon's
  // names.
  set('whitelisted_ips', addsMetadata, (old) =>
    addressesLike(old ?? (isNoonsSpelling ? [] : old), key.addresses),
  );
  return fields;
}

/** A value that cannot be unwrapped gets Noon's own form, and `unread` says whether it is a key file that is cut off. */
function formOf(value: Value): Unwrapped & { unread?: 'cut-off' | 'other' } {
  if (!value || decodeText(value).trim() === '') return NOONS_OWN;
  let isCutOff = false;
  // The flat attempt is for a value with no key yet, whose `result` or `credential` field is the user's own.
  for (const isFlat of [false, true]) {
    try {
      return unwrap(value, isFlat);
    } catch (error) {
      if (!(error instanceof KeyFileError)) throw error;
      isCutOff = error.message === CUT_OFF && /key_?id|private_?key/i.test(decodeText(value));
    }
  }
  return isCutOff
    ? { ...NOONS_OWN, unread: 'cut-off' }
    : { ...NOONS_OWN, unread: 'other', outside: [['', decodeText(value)]] };
}

function rewrite(key: NoonKey, replaced: Value, manner: Manner): string | Uint8Array {
  const form = formOf(replaced);
  const { main = { prefix: form.isEnv ? 'NOON_' : '', names: {} }, copies } = findKeyPlaces(form);
  const fields = copies.reduce(
    (rest, set) => withKey(rest, set, key, { ...manner, addsMetadata: false }),
    form.fields,
  );
  return form.rewrap(withKey(fields, main, key, manner));
}

/**
 * Formats the key like the secret that it replaces, keeping the user's other content, or as Noon's own key file if
 * there is none. Only we read a responder's secret, so that takes the key's project.
 */
export function formatKeyFile(key: NoonKey, replaced: Value, isApplications = true): string | Uint8Array {
  return rewrite(key, replaced, { addsMetadata: true, keepsProject: isApplications });
}

/** The same for an application's own file. Adds only the fields that a login needs: some applications reject others. */
export function formatApplicationFile(key: NoonKey, replaced: Value): string | Uint8Array {
  return rewrite(key, replaced, { addsMetadata: false, keepsProject: false });
}

/** What would prevent writing a key over this value. */
export interface WriteRisks {
  /** Why no key may be written, as in "has two keys". */
  conflict?: string;
  otherKeyIds: string[];
}

function privateKeyIn({ fields }: Unwrapped, set: FieldSet | undefined): KeyObject | undefined {
  try {
    return keyInFields(fields, set, { always: '-' }).privateKey;
  } catch (error) {
    if (error instanceof KeyFileError) return undefined;
    throw error;
  }
}

function faultOfUnread(value: Value, keyInIt: string | undefined): string {
  if (/^\s*\{/.test(decodeText(value ?? ''))) return 'is not valid JSON';
  return keyInIt ?? 'holds something that is no JSON object or .env text';
}

/** Someone who copies a key to a second set of names may copy the id and not the private key. */
function faultOfCopies(form: Unwrapped, { main, copies }: KeyPlaces): string | undefined {
  if (copies.length === 0) return undefined;
  const privateKey = privateKeyIn(form, main);
  const differs = privateKey && copies.some((copy) => !privateKeyIn(form, copy)?.equals(privateKey));
  return differs ? 'has two keys under one id' : undefined;
}

export function writeRisksOf(value: Value): WriteRisks {
  const form = formOf(value);
  const places = findKeyPlaces(form);
  const { conflict = faultOfCopies(form, places), otherKeyIds } = places;
  return { conflict: form.unread === 'other' ? faultOfUnread(value, conflict) : conflict, otherKeyIds };
}

/** dotenvx's and SOPS's marks. */
const ENCRYPTED = /^(encrypted:|ENC\[)/;

/** Why a file may not have a key though a secret could. AWS keeps a secret's last version, and nobody commits one. */
export function faultOfApplicationFile(value: Value): string | undefined {
  const form = formOf(value);
  if (form.unread === 'cut-off') return 'is cut off';
  const isEncrypted = [...Object.entries(form.fields), ...form.outside].some(
    ([name, field]) => /^(DOTENV_PUBLIC_KEY|sops(_|$))/.test(name) || ENCRYPTED.test(String(field)),
  );
  // One that has a plain key already is evidently kept private.
  return isEncrypted && !privateKeyIn(form, findKeyPlaces(form).main)
    ? 'is encrypted, and so is probably meant to be committed'
    : undefined;
}
