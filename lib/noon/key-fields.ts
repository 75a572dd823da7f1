// Which fields of a key file, a secret or a .env hold Noon's key, among the user's own and other services'.
import { KEY_ID_PREFIX, keyTracesIn } from './key-traces.ts';
import { plainName, type Fields, type Unwrapped } from './key-wrapping.ts';

/** A name that ends in another comes first. */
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

const ENDINGS = FIELDS.map((field) => ({
  field,
  pattern: new RegExp(`${[...plainName(field)].join('[^a-z]*')}[^a-z]*$`, 'i'),
}));
const MAX_NAME_LENGTH = 100;

/** The names that share a prefix, such as NOON_KEY_ID and NOON_PRIVATE_KEY. */
export interface FieldSet {
  /** As the user spells it. Empty for Noon's own names. */
  prefix: string;
  names: Partial<Record<Field, string[]>>;
}

export interface KeyPlaces {
  /** Where the key is read from and written to. Nothing if there is no place for it yet. */
  main?: FieldSet;
  /** Other names for the same key. */
  copies: FieldSet[];
  /** The application's own fields, which an earlier release did not understand and added `main` beside. */
  leftBehind?: FieldSet;
  /** Why no key may be written here, as in "holds two keys". */
  conflict?: string;
  /** The ids of the other keys that are here. */
  otherKeyIds: string[];
}

const idOf = (prefix: string): string => prefix.toLowerCase().replace(/[^a-z0-9]/g, '');
const isNamedNoon = (name: string): boolean => /(^|[^a-z])noon/i.test(name) || /[a-z]Noon/.test(name);
const shown = (name = ''): string => (/^[\w. -]{1,60}$/.test(name) ? name.trim() : 'another field');

function setsIn(fields: Fields): FieldSet[] {
  const sets = new Map<string, FieldSet>();
  for (const name of Object.keys(fields).filter(({ length }) => length <= MAX_NAME_LENGTH)) {
    const ending = ENDINGS.find(({ pattern }) => pattern.test(name));
    if (!ending) continue;
    const start = name.replace(ending.pattern, '');
    const prefix = plainName(start) ? start : '';
    const set = sets.get(idOf(prefix)) ?? { prefix, names: {} };
    sets.set(idOf(prefix), set);
    (set.names[ending.field] ??= []).push(name);
  }
  for (const { names } of sets.values())
    names.private_key ??= names.private_key_base64 ?? names.private_key_b64 ?? names.private_key_pem;
  return [...sets.values()];
}

const hasProject = ({ names }: FieldSet): boolean =>
  Boolean(names.project_code ?? names.default_project_code);

/** NOON_API_KEY_ID goes with NOON_PROJECT_CODE. */
function withProject(set: FieldSet, sets: FieldSet[]): FieldSet {
  const [shorter] = sets
    .filter((other) => hasProject(other) && idOf(set.prefix).startsWith(idOf(other.prefix)))
    .sort((a, b) => idOf(b.prefix).length - idOf(a.prefix).length);
  const { project_code, default_project_code } = shorter?.names ?? {};
  return { ...set, names: { ...set.names, project_code, default_project_code } };
}

function textOf(fields: Fields, set: FieldSet, field: Field): string {
  const value = fields[set.names[field]?.[0] ?? ''];
  return typeof value === 'string' ? value.trim() : '';
}

/** Apple, CloudFront and others have a key id and a private key too. */
function isNoons(fields: Fields, set: FieldSet): boolean {
  if (!set.names.key_id || !set.names.private_key) return false;
  return (
    textOf(fields, set, 'key_id').startsWith(KEY_ID_PREFIX) || isNamedNoon(set.prefix) || hasProject(set)
  );
}

/** Earlier releases added Noon's own names at the end, with a `type`. */
function wasAddedBeside(fields: Fields, ours: FieldSet, theirs: FieldSet): boolean {
  const order = Object.keys(fields);
  const disagree = (field: Field): boolean =>
    new Set([ours, theirs].map((set) => textOf(fields, set, field).toLowerCase()).filter(Boolean)).size > 1;
  return (
    ours.prefix === '' &&
    order.indexOf('key_id') > order.indexOf(theirs.names.key_id?.[0] ?? '') &&
    order.some((name) => plainName(name) === 'type') &&
    !disagree('project_code') &&
    !disagree('channel_identifier')
  );
}

/** The name of a field that is set twice, to different values. */
export function nameSetTwice(fields: Fields, names: string[] = []): string | undefined {
  return new Set(names.map((name) => JSON.stringify(fields[name]))).size > 1 ? shown(names[0]) : undefined;
}

function faultOfSet(fields: Fields, set: FieldSet): string | undefined {
  const { key_id: ids, private_key: keys } = set.names;
  const twice = nameSetTwice(fields, ids) ?? nameSetTwice(fields, keys);
  if (twice) return `sets ${twice} in two ways, with different values`;
  if (!ids && textOf(fields, set, 'private_key')) return `has ${shown(keys?.[0])}, but no key id beside it`;
  // The application may take its private key from a file, which a new key id would not fit.
  const lacksKey = !keys && set.prefix !== '' && textOf(fields, set, 'key_id') !== '';
  return lacksKey ? `has ${shown(ids?.[0])}, but no private key beside it` : undefined;
}

/** A key outside the fields that we would write. Beside a key that we understand, half of one is somebody else's. */
function strayKey(
  { fields, outside }: Unwrapped,
  known: FieldSet[],
  sets: FieldSet[],
): { where: string; keyIds: string[] } | undefined {
  const written = known.flatMap(({ names }) => [names.key_id ?? [], names.private_key ?? []].flat());
  const otherServices = sets.flatMap(({ prefix, names }) =>
    prefix && !isNamedNoon(prefix) ? (names.private_key ?? []) : [],
  );
  const traced = [...Object.entries(fields).filter(([name]) => !written.includes(name)), ...outside]
    .map(([name, value]) => ({ name, ...keyTracesIn(value) }))
    .filter(
      ({ name, keyIds, hasPrivateKey }) => keyIds[0] ?? (hasPrivateKey && !otherServices.includes(name)),
    );
  const keyIds = traced.flatMap((trace) => trace.keyIds);
  const isWhole = keyIds.length > 0 && traced.some(({ hasPrivateKey }) => hasPrivateKey);
  const counts = isWhole || !known[0]?.names.private_key;
  const stray = traced.find(({ name }) => counts || isNamedNoon(name));
  return stray && { where: stray.name ? `in ${shown(stray.name)}` : 'outside its fields', keyIds };
}

export function findKeyPlaces(form: Unwrapped): KeyPlaces {
  const { fields, isEnv } = form;
  const sets = setsIn(fields);
  const noons = sets.filter((set) => isNoons(fields, set)).map((set) => withProject(set, sets));
  const keyIdOf = (set: FieldSet): string => textOf(fields, set, 'key_id');
  const filled = noons.filter(keyIdOf);
  // In a .env, a bare PRIVATE_KEY may be anybody's.
  const incomplete = (isEnv ? ['noon'] : ['', 'noon']).flatMap((id) =>
    sets.filter(({ prefix, names }) => idOf(prefix) === id && (names.key_id ?? names.private_key)),
  );
  const main = filled.find(({ prefix }) => !prefix) ?? filled[0] ?? noons[0] ?? incomplete[0];
  const others = noons.filter((set) => set !== main);
  const copies = others.filter((set) => keyIdOf(set) && main && keyIdOf(set) === keyIdOf(main));
  const leftBehind = others.find(
    (set) => others.length === 1 && copies.length === 0 && main && wasAddedBeside(fields, main, set),
  );
  const known = [main ?? [], copies, leftBehind ?? []].flat();
  const rival = (filled.length > 0 ? filled : noons).find((set) => !known.includes(set));
  const stray = strayKey(form, known, sets);
  const conflict = rival
    ? `has two keys, in ${shown(main?.names.key_id?.[0])} and in ${shown(rival.names.key_id?.[0])}`
    : (known.map((set) => faultOfSet(fields, set)).find(Boolean) ??
      (stray && `has a key ${stray.where}, in a form that cannot be rewritten`));
  const otherKeyIds = [...filled.map(keyIdOf), ...(stray?.keyIds ?? [])].filter(
    (id) => !main || id !== keyIdOf(main),
  );
  return { main, copies, leftBehind, conflict, otherKeyIds };
}
