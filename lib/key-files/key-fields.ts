// Finds which fields of a key file, secret or .env hold Noon's key, among the user's own and other services' fields.
import { KEY_ID_PREFIX, keyTracesIn } from './key-traces.ts';
import { plainName, type KeyFileFields, type Unwrapped } from './key-wrapping.ts';

/** Order matters: a name must come before any other that is its suffix. */
const FIELDS = [
  'key_id',
  'private_key',
  'private_key_base64',
  'private_key_b64',
  'private_key_pem',
  'default_project_code',
  'project_code',
  'channel_identifier',
  'issued_at',
  'expires_at',
  'whitelisted_ips',
] as const;
export type Field = (typeof FIELDS)[number];

const MAX_NAME_LENGTH = 100;
const PATH = /^(\.{0,2}\/|~|[a-z]:\\|file:)|\.(pem|key|json)$/i;

/** The names that share a prefix, such as NOON_KEY_ID and NOON_PRIVATE_KEY. */
export interface FieldSet {
  /** As the user spells it. Empty for Noon's own names. */
  prefix: string;
  names: Partial<Record<Field, string[]>>;
}

export interface KeyPlaces {
  /** Where the key is read from and written to. Undefined if there are no such fields yet. */
  main?: FieldSet;
  /** Other names for the same key. */
  copies: FieldSet[];
  /** Why no key may be written here, as in "holds two keys". */
  conflict?: string;
  /** The ids of the other keys that are here. */
  otherKeyIds: string[];
}

const idOf = (prefix: string): string => prefix.toLowerCase().replace(/[^a-z0-9]/g, '');
const isPlainNoon = ({ prefix }: FieldSet): boolean => idOf(prefix) === 'noon';
const isNamedNoon = (name: string): boolean => /(^|[^a-z])noon/i.test(name) || /[a-z]Noon/.test(name);
const shown = (name = ''): string => (/^[\w. -]{1,60}$/.test(name) ? name.trim() : 'another field');

function setsIn(fields: KeyFileFields): Map<string, FieldSet> {
  const sets = new Map<string, FieldSet>();
  for (const name of Object.keys(fields).filter(({ length }) => length <= MAX_NAME_LENGTH)) {
    const letters = plainName(name);
    const field = FIELDS.find((one) => letters.endsWith(plainName(one)));
    if (!field) continue;
    const prefixLetters = letters.length - plainName(field).length;
    const prefix =
      prefixLetters > 0 ? name.slice(0, [...name.matchAll(/[a-z]/gi)][prefixLetters]?.index) : '';
    const set = sets.get(idOf(prefix)) ?? { prefix, names: {} };
    sets.set(idOf(prefix), set);
    (set.names[field] ??= []).push(name);
  }
  for (const { names } of sets.values())
    names.private_key ??= names.private_key_base64 ?? names.private_key_b64 ?? names.private_key_pem;
  return sets;
}

function textOf(fields: KeyFileFields, set: FieldSet, field: Field): string {
  const value = fields[set.names[field]?.[0] ?? ''];
  return typeof value === 'string' ? value.trim() : '';
}

const hasProject = ({ names }: FieldSet): boolean =>
  Boolean(names.project_code ?? names.default_project_code);

const hasNoonsProject = (fields: KeyFileFields, set: FieldSet): boolean =>
  /^PRJ\d/i.test(textOf(fields, set, 'project_code') || textOf(fields, set, 'default_project_code'));

/** NOON_API_KEY_ID goes with NOON_PROJECT_CODE. A bare PROJECT_CODE may be the user's own. */
function withProject(fields: KeyFileFields, set: FieldSet, sets: Map<string, FieldSet>): FieldSet {
  const id = idOf(set.prefix);
  const shorter = Array.from({ length: id.length + 1 }, (_, cut) =>
    sets.get(id.slice(0, id.length - cut)),
  ).find(
    (other) =>
      other && hasProject(other) && (other === set || other.prefix || hasNoonsProject(fields, other)),
  );
  const { project_code, default_project_code } = shorter?.names ?? {};
  return { ...set, names: { ...set.names, project_code, default_project_code } };
}

/** Apple, CloudFront and Noon's own payments service have a key id and a private key too. */
function isNoons(fields: KeyFileFields, set: FieldSet): boolean {
  if (!set.names.key_id || !set.names.private_key) return false;
  const keyId = textOf(fields, set, 'key_id');
  if (keyId.startsWith(KEY_ID_PREFIX) || isPlainNoon(set) || hasNoonsProject(fields, set)) return true;
  return keyId ? !set.prefix && hasProject(set) : isNamedNoon(set.prefix) || hasProject(set);
}

/** The name of a field that is set twice, to different values. */
export function nameSetTwice(fields: KeyFileFields, names: string[] = []): string | undefined {
  return new Set(names.map((name) => JSON.stringify(fields[name]))).size > 1 ? shown(names[0]) : undefined;
}

export const isBlank = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === 'string' && value.trim() === '');

const notUnderstood = (name: string): string =>
  `has a value in ${shown(name)} that is neither empty nor a plain key`;

/** The field whose value is neither empty nor part of a key. It may be encrypted, or refer to a vault. */
function fieldNotUnderstood(fields: KeyFileFields, set: FieldSet): string | undefined {
  const [keyId, privateKey] = [textOf(fields, set, 'key_id'), textOf(fields, set, 'private_key')];
  const isKey = keyTracesIn(privateKey).hasPrivateKey && !privateKey.includes('ENCRYPTED');
  const isId = keyId.startsWith(KEY_ID_PREFIX) || (isKey && /^[\w-]+$/.test(keyId));
  const names = [...((!isKey && set.names.private_key) || []), ...((!isId && set.names.key_id) || [])];
  return names.find((name) => !isBlank(fields[name]));
}

function faultOfSet(fields: KeyFileFields, set: FieldSet): string | undefined {
  const { key_id: ids, private_key: keys } = set.names;
  const twice = nameSetTwice(fields, ids) ?? nameSetTwice(fields, keys);
  if (twice) return `sets ${twice} in two ways, with different values`;
  const [keyId, privateKey] = [textOf(fields, set, 'key_id'), textOf(fields, set, 'private_key')];
  if (!ids && privateKey) return `has ${shown(keys?.[0])}, but no key id beside it`;
  if (keyId && !isNoons(fields, set) && keyTracesIn(privateKey).hasPrivateKey)
    return `has a key in ${shown(keys?.[0])} that does not seem to be Noon's`;
  // The application may read its private key from a file, which would not match a new key id.
  const lacksKey = keys ? PATH.test(privateKey) : set.prefix !== '' && keyId !== '';
  if (lacksKey) return `has ${shown(ids?.[0])}, but no private key beside it`;
  const strange = fieldNotUnderstood(fields, set);
  return strange && notUnderstood(strange);
}

/** Keys, or lone ids or private keys that the application may read, outside the fields that we would write. */
function keysOutsideFields(
  { fields, outside }: Unwrapped,
  known: FieldSet[],
  sets: FieldSet[],
): { name: string; keyIds: string[] }[] {
  const written = new Set(known.flatMap(({ names }) => [names.key_id ?? [], names.private_key ?? []].flat()));
  const otherServices = new Set(
    sets.flatMap(({ prefix, names }) =>
      prefix && (names.key_id ?? !isNamedNoon(prefix)) ? (names.private_key ?? []) : [],
    ),
  );
  const hasNoPlace = !known[0]?.names.private_key;
  return [...Object.entries(fields).filter(([name]) => !written.has(name)), ...outside].flatMap(
    ([name, value]) => {
      const { keyIds, hasPrivateKey } = keyTracesIn(value);
      // Text that merely mentions an id, or a field named for an old id, does not count.
      const isId = keyIds.length > 0 && value === keyIds[0] && !/prev|old|last|former|replaced/i.test(name);
      const isPrivateKey =
        hasPrivateKey && !otherServices.has(name) && (hasNoPlace || keyIds[0] || !name || isNamedNoon(name));
      return isId || isPrivateKey || (hasNoPlace && keyIds[0]) ? [{ name, keyIds }] : [];
    },
  );
}

function faultOfOutsideKey(name: string | undefined): string | undefined {
  if (name === undefined) return undefined;
  return `has a key ${name ? `in ${shown(name)}` : 'outside its fields'}, in a form that cannot be rewritten`;
}

/** For a value that only points to its key, or holds it encrypted. The application would ignore one written beside that. */
function faultOfPointer(fields: KeyFileFields): string | undefined {
  const noons = Object.keys(fields).filter((one) => isNamedNoon(one) && !isBlank(fields[one]));
  const path = noons.find((one) => /key|cred/i.test(one) && PATH.test(String(fields[one])));
  if (path) return `has no key, but the path of one in ${shown(path)}`;
  const whole = noons.find((one) => /^noon(api|partner)?credentials?(json)?$/.test(plainName(one)));
  return whole && notUnderstood(whole);
}

export function findKeyPlaces(form: Unwrapped): KeyPlaces {
  const { fields, isEnv } = form;
  const byPrefix = setsIn(fields);
  const sets = [...byPrefix.values()];
  const noons = sets.filter((set) => isNoons(fields, set)).map((set) => withProject(fields, set, byPrefix));
  const keyIdOf = (set: FieldSet): string => textOf(fields, set, 'key_id');
  const filled = noons.filter(keyIdOf);
  // In a .env, an unprefixed PRIVATE_KEY may belong to any service.
  const incomplete = (isEnv ? ['noon'] : ['', 'noon']).flatMap((id) =>
    sets.filter(({ prefix, names }) => idOf(prefix) === id && (names.key_id ?? names.private_key)),
  );
  const main = filled.find(({ prefix }) => !prefix) ?? filled[0] ?? noons[0] ?? incomplete[0];
  const others = noons.filter((set) => set !== main);
  const copies = others.filter((set) => keyIdOf(set) && main && keyIdOf(set) === keyIdOf(main));
  const known = main ? [main, ...copies] : [];
  const rival = (filled.length > 0 ? filled : noons).find((set) => !known.includes(set));
  const strays = keysOutsideFields(form, known, sets);
  const conflict = rival
    ? `has two keys, in ${shown(main?.names.key_id?.[0])} and in ${shown(rival.names.key_id?.[0])}`
    : (known.map((set) => faultOfSet(fields, set)).find(Boolean) ??
      faultOfOutsideKey(strays[0]?.name) ??
      (main ? undefined : faultOfPointer(fields)));
  const otherKeyIds = [...filled.map(keyIdOf), ...strays.flatMap(({ keyIds }) => keyIds)].filter(
    (id) => !main || id !== keyIdOf(main),
  );
  return { main, copies, conflict, otherKeyIds };
}
