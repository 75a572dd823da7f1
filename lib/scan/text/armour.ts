// The lines around a PEM. They show that a private key is or was there, whatever became of it.
import { DAMAGED_KEY, leftOut, unread, type Sighting } from '../sighting.ts';
import { MAX_SPAN } from './private-keys.ts';
import type { TextSpan } from './views.ts';

interface Armour extends TextSpan {
  label: string;
  /** It has both its lines. */
  isPair?: boolean;
}

/** A certificate or a public key, in its armour, bare or in base64. */
const PUBLIC_PART =
  /BEGIN (?:CERTIFICATE|(?:RSA )?PUBLIC KEY)[^]*?(?:-END |$)|(?:MII[BC]IjANBgkq|MIGfMA0GCS|LS0tLS1CRUdJTiBDRVJU)[\w+/\s]*/g;
const ARMOUR = /(BEGIN|END)[\s+]{1,40}((?:[A-Z0-9]{2,12}[\s+]{1,40}){0,3}?)PRIVATE[\s+]{1,40}KEY/g;
/** How far a key is taken to reach from a first or last line that has no partner. */
const LONE_REACH = 4096;
/** Fewer characters of base64 than this hold nothing to sign with. */
const LEAST_SECRET = 300;

export function armourIn(text: string): Armour[] {
  const lines = Array.from(text.matchAll(ARMOUR), (match) => ({
    isFirst: match[1] === 'BEGIN',
    label: match[2] ?? '',
    start: match.index,
    end: match.index + match[0].length,
  }));
  const isPair = (first?: (typeof lines)[0], last?: (typeof lines)[0]): boolean =>
    first?.isFirst === true && last?.isFirst === false && last.start - first.start < MAX_SPAN;
  return lines.flatMap((line, index) => {
    const [before, after] = [lines[index - 1], lines[index + 1]];
    if (isPair(before, line)) return [];
    if (after && isPair(line, after)) return { ...line, end: after.end, isPair: true };
    return line.isFirst
      ? { ...line, end: Math.min(line.end + LONE_REACH, after?.start ?? text.length) }
      : { ...line, start: Math.max(line.start - LONE_REACH, before?.end ?? 0) };
  });
}

/** The runs that look like a key's, and not like words or names. */
function base64In(text: string): string {
  const isMixed = (run: string): boolean =>
    /\d/.test(run) && /[A-Z][^A-Z]{0,3}[A-Z]/.test(run) && /[a-z]/.test(run);
  return (text.match(/[A-Za-z0-9+/]{16,}/g) ?? []).filter(isMixed).join('');
}

export const hasRoomForKey = (text: string): boolean => base64In(text).length >= LEAST_SECRET;

/** For a text that should have given a key and did not. Source code names the armour often, and hides nothing by it. */
export function whyNoKey(text: string, label = ''): Sighting {
  const body = base64In(text.replace(PUBLIC_PART, ''));
  const isOtherKind =
    /EC|DSA|PGP/.test(label) ||
    (label.includes('SSH') && !Buffer.from(body, 'base64').includes('ssh-rsa')) ||
    /^(?:M..CAQAw|MI[GH].AgEAM|.{8,20}GByqGSM4)/.test(body);
  if (isOtherKind && body) return leftOut('a private key that is not RSA');
  if (body.length < LEAST_SECRET) return leftOut("a private key's first or last line, with no key beside it");
  return /ENCRYPTED|SSH/.test(label) || text.includes('ENCRYPTED')
    ? unread("a private key that is encrypted, or in OpenSSH's form")
    : DAMAGED_KEY;
}
