import type { KeyObject } from 'node:crypto';
import { addressesIn, type NoonKey } from './key-file.ts';
import { base64Like, KeyFileError, plainName, unwrap, type Fields, type Unwrapped } from './key-wrapping.ts';

const NOONS_OWN: Unwrapped = { fields: {}, rewrap: (fields) => JSON.stringify(fields) };

/** The new key, laid out as the old text was: its container, its line breaks and any base64 round it. */
function pemLike(old: unknown, key: KeyObject): string {
  const model = typeof old === 'string' ? old : '';
  if (/^LS0t[\w+/=\s]+$/.test(model))
    return base64Like(model, Buffer.from(pemLike(Buffer.from(model, 'base64').toString(), key)));
  if (/^MII[\w+/=\s]+$/.test(model)) {
    // PKCS#8 names its algorithm where PKCS#1 begins its modulus.
    const type = Buffer.from(model, 'base64')[7] === 0x30 ? 'pkcs8' : 'pkcs1';
    return base64Like(model, key.export({ type, format: 'der' }));
  }
  const parts =
    /^([^]*?BEGIN[A-Z\s]+-{2,5})((?:\s|\\+[rn]|`[rn])*)([^]*?)((?:\s|\\+[rn]|`[rn])*-{2,5}\s*END[^]*)$/.exec(
      model,
    );
  const [, header = '', gap = '', body = '', footer = ''] = parts ?? [];
  if (!body.startsWith('MII')) return key.export({ type: 'pkcs8', format: 'pem' }).toString();
  const der = key
    .export({ type: header.includes('RSA') ? 'pkcs1' : 'pkcs8', format: 'der' })
    .toString('base64');
  const [, line = der, lineEnd = ''] = /^([\w+/=]+)((?:\s|\\+[rn]|`[rn])+)/.exec(body) ?? [];
  return header + gap + (der.match(new RegExp(`.{1,${line.length}}`, 'g')) ?? []).join(lineEnd) + footer;
}

/** A name that the value lacks, spelt as the value spells its key id. */
function nameLike(model: string, name: string): string {
  const separator = /[-_. ]/.exec(model)?.[0] ?? '';
  if (!/[a-z]/.test(model)) return name.toUpperCase().replaceAll('_', separator);
  const words = name.replace(
    /_(.)/g,
    (_all, first: string) => separator + (/.[A-Z]/.test(model) ? first.toUpperCase() : first),
  );
  return /^[A-Z]/.test(model) ? words.charAt(0).toUpperCase() + words.slice(1) : words;
}

const isBlank = (old: unknown): boolean => old === undefined || old === null || old === '';

/** A value that is no date is the user's own, under a name that happens to be ours. */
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

function withKey(found: Fields, key: NoonKey): Fields {
  const fields = { ...found };
  const namesOf = (name: string): string[] =>
    Object.keys(found).filter((own) => plainName(own) === plainName(name));
  const [model = 'key_id'] = namesOf('key_id');
  const isNoonsSpelling = model === 'key_id';
  const set = (name: string, valueFor: (old: unknown) => unknown): void => {
    const names = namesOf(name);
    for (const own of names.length > 0 ? names : [nameLike(model, name)]) fields[own] = valueFor(found[own]);
  };
  const hasDefaultOnly = namesOf('project_code').length === 0 && namesOf('default_project_code').length > 0;

  set('key_id', () => key.keyId);
  set('private_key', (old) => pemLike(old, key.privateKey));
  set('channel_identifier', () => key.channelIdentifier);
  set(hasDefaultOnly ? 'default_project_code' : 'project_code', () => key.projectCode);
  // A type that is there already may be the user's own word for something else.
  if (isNoonsSpelling && namesOf('type').length === 0) fields.type = 'apijwt';
  set('issued_at', (old) => timeLike(old, key.issuedAt));
  set('expires_at', (old) => timeLike(old, key.expiresAt));
  // Whatever turns a secret into environment variables takes strings only.
  set('whitelisted_ips', (old) => addressesLike(old ?? (isNoonsSpelling ? [] : old), key.addresses));
  return fields;
}

function formOf(value: Uint8Array | string | undefined): Unwrapped {
  // The second reading is for a value with no key yet, and a `result` or `credential` of the user's own.
  for (const isFlat of value ? [false, true] : []) {
    try {
      return unwrap(value ?? '', isFlat);
    } catch (error) {
      if (!(error instanceof KeyFileError)) throw error;
    }
  }
  return { ...NOONS_OWN, loses: value?.length ? 'a value that is no JSON object' : undefined };
}

/** The key in the form of the value that it replaces, with all else that the user kept there. With none, Noon's own key file. */
export function formatKeyFile(key: NoonKey, replaced: Uint8Array | string | undefined): string | Uint8Array {
  const { fields, rewrap } = formOf(replaced);
  return rewrap(withKey(fields, key));
}

/** What this value has that its replacement would lack. */
export function lostInWriting(value: Uint8Array | string | undefined): string | undefined {
  return formOf(value).loses;
}
