import { KEY_ID_PREFIX } from '../key-files/key-traces.ts';

/** Identifiers found in the text near a key. They prove nothing: anyone can write any id beside any key. */
export interface Clues {
  /** The nearest first. */
  keyIds: string[];
  channelIdentifier?: string;
  projectCode?: string;
  hasAddresses: boolean;
}

const MAX_KEY_IDS = 3;

const KEY_ID = new RegExp(`${KEY_ID_PREFIX}[A-Za-z0-9]{1,64}`, 'g');
const CHANNEL = /[\w.-]{1,100}@p\d{1,12}\.idp\.noon\.partners/gi;
const PROJECT = /\bPRJ\d{1,12}\b/g;

/** A Kubernetes secret encodes each value in base64 separately. */
function withValuesDecoded(text: string): string {
  return text.replace(/(?<![\w+/])[A-Za-z0-9+/]{6,200}={0,2}(?![\w+/])/g, (token) => {
    const decoded = Buffer.from(token, 'base64').toString('latin1');
    return /^(noon-|PRJ\d|[\w.-]+@p\d)[\w@.-]*\s*$/.test(decoded) ? ` ${decoded} ` : token;
  });
}

/** In a diff that replaces a key, lines with the opposite sign (+ or -) belong to the other key, so drop them. */
function ofSign(text: string, sign: string): string {
  const other = { '+': /^-(?!--).*$/gm, '-': /^\+(?!\+\+).*$/gm }[sign];
  return other ? text.replace(other, '') : text;
}

/** Where one record of a list ends and the next begins, in JSON or YAML. */
const RECORD_EDGE = /\}[\s,+-]{0,40}(?:"[^"\n]{0,80}":\s{0,9})?\{|\n {0,20}- (?=\w+:)|\n---\n/;

/** `sign` is the first character of the key's line. Clues in the key's own JSON or YAML record are preferred. */
export function cluesIn(before: string, after: string, sign: string): Clues {
  const own = cluesBetween(before.split(RECORD_EDGE).at(-1) ?? '', after.split(RECORD_EDGE)[0] ?? '', sign);
  return own.keyIds.length > 0 ? own : cluesBetween(before, after, sign);
}

function cluesBetween(before: string, after: string, sign: string): Clues {
  const [above, below] = [before.split('\ndiff --git ').at(-1), after.split('\ndiff --git ')[0]].map(
    (text = '') => withValuesDecoded(ofSign(text, sign)),
  ) as [string, string];
  const nearest = (pattern: RegExp): string[] => {
    const found = [
      ...[...above.matchAll(pattern)].map(
        (match) => [above.length - match.index - match[0].length, match[0]] as const,
      ),
      ...[...below.matchAll(pattern)].map((match) => [match.index, match[0]] as const),
    ];
    return [...new Set(found.sort(([a], [b]) => a - b).map(([, text]) => text))];
  };
  return {
    keyIds: nearest(KEY_ID).slice(0, MAX_KEY_IDS),
    channelIdentifier: nearest(CHANNEL)[0],
    projectCode: nearest(PROJECT)[0],
    hasAddresses: /whitelisted_?ips\W{1,12}[\da-f]+[.:]/i.test(above + below),
  };
}
