import { isUtf8 } from 'node:buffer';
import { decodeText, encode, encodingOf } from '../util/decode-text.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { readEnvText } from './env-text.ts';
import { escapedLike, outlinesOf, readJsonText, unescaped } from './json-text.ts';
import { keyTracesIn } from './key-traces.ts';

export type KeyFileFields = Record<string, unknown>;

export const MAX_KEY_FILE_BYTES = 64 * 1024;
const MAX_WRAPPINGS = 6;
const MAX_NESTING = 32;
const WRAPPERS = ['credential', 'result', 'secretstring'];

/** Never quotes the file. */
export class KeyFileError extends Problem {
  constructor(
    message: string,
    cure = 'Use the whole JSON file as the Noon Partner portal gives it, or create a new key there.',
  ) {
    super('bad-key-file', plainText(message, 500), cure);
  }
}

export const CUT_OFF = 'The key file is cut off';

export const plainName = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, '');

const isFields = (value: unknown): value is KeyFileFields =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

/** One layer of quoting, encoding or nesting, taken off. */
interface Layer {
  inner: unknown;
  /** Wraps a new value in the same layer. */
  wrap: (inner: unknown) => unknown;
  /** The layer's content other than `inner`, as name and value. The name is empty if there is none. */
  outside?: [string, unknown][];
  isEnv?: boolean;
}

export interface Unwrapped {
  /** The object that holds the key. */
  fields: KeyFileFields;
  rewrap: (fields: KeyFileFields) => string | Uint8Array;
  outside: [string, unknown][];
  /** The fields are the variables of a .env. */
  isEnv?: boolean;
}

function checkNesting(structure: string): void {
  let depth = 0;
  for (const character of structure.match(/[{}[\]]/g) ?? []) {
    if ('{['.includes(character) && ++depth > MAX_NESTING) {
      throw new KeyFileError(`The key file is nested deeper than ${MAX_NESTING} levels`);
    }
    if ('}]'.includes(character)) depth--;
  }
}

function jsonLayer(text: string): Layer {
  // Escaped once more, as between the double quotes of a .env.
  if (/^\{(\s|\\[nrt])*\\"/.test(text))
    return { inner: unescaped(text), wrap: (inner) => escapedLike(text, String(inner)) };
  outlinesOf(text).forEach(checkNesting);
  const json = readJsonText(text);
  if (json) return { inner: json.value, wrap: json.rewrite };
  if (!text.startsWith('{')) throw new KeyFileError('The key file is not valid JSON, nor .env text');
  throw new KeyFileError(text.includes('}') ? 'The key file is not valid JSON' : CUT_OFF);
}

/** Returns undefined if the text is not a .env. Base64 is ruled out first: its last line looks like a variable. */
function envLayer(text: string, untidied: string): Layer | undefined {
  const isBase64 = /^[\w+/\s-]+=*$/.test(text) && !/^\w{1,60}=$/.test(text);
  if (isBase64 || /^([{["']|\/[/*])/.test(text)) return undefined;
  const { variables, strayLines, rewrite } = readEnvText(untidied);
  const names = Object.keys(variables);
  if (strayLines.length > names.length && !names.some((name) => plainName(name).endsWith('keyid')))
    return undefined;
  const wrap = (inner: unknown): string => rewrite(inner as KeyFileFields);
  return { inner: variables, wrap, outside: [['', strayLines.join('\n')]], isEnv: true };
}

/** Encodes the bytes with the same alphabet, padding and line length as `model`. */
export function base64Like(model: string, bytes: Uint8Array): string {
  const standard = Buffer.from(bytes).toString('base64');
  const padded = /[-_]/.test(model) ? standard.replaceAll('+', '-').replaceAll('/', '_') : standard;
  const text = model.replace(/\s/g, '').length % 4 === 0 ? padded : padded.replaceAll('=', '');
  const [, line, lineEnd = ''] = /^(\S+)(\s+)\S/.exec(model.trim()) ?? [];
  return line ? text.replace(new RegExp(`(.{${line.length}})(?=.)`, 'g'), `$1${lineEnd}`) : text;
}

/** White space, byte-order marks and a code fence. */
function marginsOf(raw: string): [before: string, after: string] {
  const before = /^(?:[\s\u200b]|\u00ef\u00bb\u00bf|```\w*\r?\n)*/.exec(raw)?.[0] ?? '';
  const rest = raw.slice(before.length).trimEnd();
  const body = before.includes('```') ? rest.replace(/```$/, '').trimEnd() : rest;
  return [before, raw.slice(before.length + body.length)];
}

function bodyLayer(body: string, tidied: string): Layer {
  if (/^'[^]*'$/.test(body)) return { inner: body.slice(1, -1), wrap: (inner) => `'${String(inner)}'` };
  if (!/^[\w+/=\s-]+$/.test(tidied)) return jsonLayer(body);
  return { inner: Buffer.from(tidied, 'base64'), wrap: (inner) => base64Like(body, inner as Uint8Array) };
}

function textLayer(raw: string): Layer {
  const text = decodeText(raw).trim();
  if (text === '') throw new KeyFileError('The key file is empty');
  if (text.startsWith('-----BEGIN')) {
    throw new KeyFileError('This is a bare PEM: it lacks the key_id and project_code that a login needs');
  }
  const mark = raw.startsWith('\ufeff') ? '\ufeff' : '';
  const env = envLayer(text, raw.slice(mark.length));
  const [before, after] = env ? [mark, ''] : marginsOf(raw);
  const layer = env ?? bodyLayer(raw.slice(before.length, raw.length - after.length), text);
  return { ...layer, wrap: (inner) => before + String(layer.wrap(inner)) + after };
}

function bytesLayer(bytes: Uint8Array): Layer {
  const encoding = encodingOf(bytes);
  // Latin-1 round-trips every byte, so comments and passwords survive in any code page.
  if (encoding === 'utf-8' && !isUtf8(bytes))
    return {
      inner: Buffer.from(bytes).toString('latin1'),
      wrap: (inner) => Buffer.from(String(inner), 'latin1'),
    };
  const wrap = (inner: unknown): Uint8Array => encode(String(inner), encoding);
  return { inner: new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes), wrap };
}

/** Returns undefined if `outer` itself holds the key's fields. */
function nestingLayer(outer: KeyFileFields): Layer | undefined {
  const names = Object.keys(outer);
  const hasPrivateKey = (name = ''): boolean => keyTracesIn(outer[name]).hasPrivateKey;
  if (hasPrivateKey(names.find((candidate) => plainName(candidate) === 'privatekey'))) return undefined;
  const wrapper = names.find((candidate) => WRAPPERS.includes(plainName(candidate)));
  // A whole key file may sit under any name, as in NOON_CREDENTIALS.
  const [holder, another] = names.filter((candidate) => keyTracesIn(outer[candidate]).keyIds.length > 0);
  // Beside NOON_PRIVATE_KEY, a `result` that holds no key is the user's own.
  const isFlat = names.some((candidate) => plainName(candidate).includes('privatekey'));
  const name = [wrapper, another ? undefined : holder].find(hasPrivateKey) ?? (isFlat ? undefined : wrapper);
  if (name === undefined) return undefined;
  const outside = Object.entries(outer).filter(([other]) => other !== name);
  return { inner: outer[name], wrap: (inner) => ({ ...outer, [name]: inner }), outside };
}

function layerOf(value: unknown): Layer | undefined {
  if (value instanceof Uint8Array) return bytesLayer(value);
  if (typeof value === 'string') return textLayer(value);
  if (isFields(value)) return nestingLayer(value);
  throw new KeyFileError('The key file is not a JSON object');
}

/** Strips the layers round the key's fields, and remembers how to restore them. `isFlat` stops at the first object. */
export function unwrap(input: Uint8Array | string, isFlat = false): Unwrapped {
  if (Buffer.byteLength(input) > MAX_KEY_FILE_BYTES) {
    throw new KeyFileError(`The key file is larger than ${MAX_KEY_FILE_BYTES / 1024} KiB`);
  }
  const layers: Layer[] = [];
  let value: unknown = input;
  for (let wrappings = 0; wrappings <= MAX_WRAPPINGS;) {
    const layer = isFlat && isFields(value) ? undefined : layerOf(value);
    if (!layer) {
      return {
        fields: value as KeyFileFields,
        rewrap: (fields) =>
          layers.reduceRight<unknown>((inner, { wrap }) => wrap(inner), fields) as string | Uint8Array,
        outside: layers.flatMap(({ outside = [] }) => outside),
        isEnv: layers.at(-1)?.isEnv,
      };
    }
    if (!(value instanceof Uint8Array)) wrappings++;
    layers.push(layer);
    value = layer.inner;
  }
  throw new KeyFileError(`The key file is wrapped or encoded more than ${MAX_WRAPPINGS} times`);
}
