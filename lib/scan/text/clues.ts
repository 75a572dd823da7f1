import { KEY_ID_PREFIX } from '../../key-files/key-traces.ts';
import { projectOf } from '../../util/identity.ts';
import { withGaps } from './views.ts';

/** Identifiers found in the text near a key, the nearest first. Anyone can write any id beside any key. */
export interface Clues {
  keyIds: string[];
  /** No id had to be mended, fetched from elsewhere or left out. Only then does it say anything about the key. */
  areIdsSure: boolean;
  channels: string[];
  projects: string[];
  /** The project that the key's own record gives it, by a field's name. */
  ownProject?: string;
  /** Where that record's channel identifier says the account lives. One from OAuth also logs in to a seller's. */
  homeProject?: string;
}

const MAX_KEY_IDS = 5;
const MAX_NAMES = 10;
const ID_LENGTH = 32;

const KEY_ID = new RegExp(`(${withGaps(KEY_ID_PREFIX)})([\\w-]{0,64})`, 'g');
const CHANNEL = /[\w.-]{1,100}@p\d{1,12}\.idp\.noon\.partners/gi;
const PROJECT = /PRJ\d{1,12}/g;

/** A run of one character is a mask or a placeholder. */
const isWholeId = (keyId: string): boolean =>
  keyId.length === KEY_ID_PREFIX.length + ID_LENGTH && !/(.)\1{5}/.test(keyId);

const unique = (texts: string[], most: number): string[] => [...new Set(texts)].slice(0, most);

function theOnly(values: (string | undefined)[]): string | undefined {
  const [first, second] = new Set(values.filter(Boolean));
  return second ? undefined : first;
}

/** Whole ids come first, and what is only the start of another is dropped. */
function bestIds(keyIds: string[]): string[] {
  const whole = unique(keyIds.filter(isWholeId), MAX_KEY_IDS + 1);
  return whole.length > 0 ? whole : unique(keyIds, MAX_KEY_IDS);
}

/** An id may run on into a database's next column. Where lines were joined, what follows may be anything. */
function idFrom(run: string, isJoined: boolean): string[] {
  const letters = run.length === ID_LENGTH ? run : (/^[A-Za-z0-9]*/.exec(run)?.[0] ?? '');
  const isId = isJoined ? letters.length === ID_LENGTH || /^[0-9a-f]{32}/.test(letters) : letters !== '';
  return isId ? [KEY_ID_PREFIX + letters.slice(0, ID_LENGTH)] : [];
}

/** A Kubernetes secret encodes each value in base64 separately. */
function withValuesDecoded(text: string): string {
  return text.replace(/(?<![\w+/])[A-Za-z0-9+/]{6,200}={0,2}(?![\w+/])/g, (token) => {
    if (!/^(bm9vbi|UFJK)|QHA|Bw|AcD/.test(token)) return token;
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
/** Also where a nested object, a section or a paragraph does. */
const FIELDS_EDGE = /[{}]|\n\[|\n\s*\n|\n[ +-]*[\w-]+:\s*\n(?!\W*BEGIN)/;

const COMMENT = /^[ \t+-]*(?:#|\/\/|;)/;

/** The text that can only be about this key. Where another key stands in the same paragraph, that is its own line. */
function ownFields(above: string, below: string, { hasKeyAbove, hasKeyBelow }: Surroundings): string {
  const before = above.replace(/-{5}BEGIN[A-Z ]{1,30}-{5}\s{0,99}$/, '').split(FIELDS_EDGE);
  const after = below.replace(/^-{5}END[A-Z ]{1,30}-{5}\s{0,99}(?=["'])/, '').split(FIELDS_EDGE);
  const isShared = (hasKeyAbove && before.length === 1) || (hasKeyBelow && after.length === 1);
  const [up, down] = [(before.at(-1) ?? '').split('\n'), (after[0] ?? '').split('\n')];
  const ownLine = up.at(-1) ?? '';
  if (isShared) return up.length > 1 || down.length > 1 ? `${ownLine} ${down[0]}` : '';
  return [...up, ...down].filter((line) => COMMENT.test(ownLine) || !COMMENT.test(line)).join('\n');
}

/** The projects in fields that are named like the id's, as NOON_PROJECT_CODE is like NOON_KEY_ID. */
function ownProjectsIn(fields: string): Pick<Clues, 'ownProject' | 'homeProject'> {
  const family = /(?<![\w.-])([\w.-]{0,40}?)key[_-]?id\W{1,9}noon-partners/i.exec(fields)?.[1];
  const field =
    /(?<![\w.-])([\w.-]{0,40}?)(?:(?:default_?)?project(?:_?code)?\W{1,9}(PRJ\d+)(?!\W{0,9}\d)|channel_?identifier\W{1,9}([\w.-]+@p\d+\.))/gi;
  const own = [...fields.matchAll(field)].filter(([, prefix]) => prefix === family);
  const homeProject = theOnly(own.map(([, , , channel]) => projectOf(channel)));
  return { ownProject: theOnly(own.map(([, , project]) => project)) ?? homeProject, homeProject };
}

interface Surroundings {
  before: string;
  after: string;
  /** The first character of the key's line. */
  sign: string;
  /** The text is a guess at how its lines go together. */
  isJoined: boolean;
  /** That side ends at another key. */
  hasKeyAbove?: boolean;
  hasKeyBelow?: boolean;
}

function cluesBetween(surroundings: Surroundings): Clues {
  const { before, after, sign, isJoined } = surroundings;
  const [above, below] = [before.split('\ndiff --git ').at(-1), after.split('\ndiff --git ')[0]].map(
    (text = '') => withValuesDecoded(ofSign(text, sign)),
  ) as [string, string];
  const nearest = (pattern: RegExp): RegExpExecArray[] =>
    [
      ...[...above.matchAll(pattern)].map(
        (match) => [above.length - match.index - match[0].length, match] as const,
      ),
      ...[...below.matchAll(pattern)].map((match) => [match.index, match] as const),
    ]
      .sort(([a], [b]) => a - b)
      .map(([, match]) => match);
  const ids = nearest(KEY_ID);
  const keyIds = bestIds(ids.flatMap(([, , run = '']) => idFrom(run, isJoined)));
  const areIntact = ids.every(([, prefix, run]) => prefix === KEY_ID_PREFIX && run?.length === ID_LENGTH);
  const channels = /@p\d/i.test(above + below) ? nearest(CHANNEL).map(([text]) => text) : [];
  const projects = [...channels.flatMap((text) => projectOf(text) ?? []), ...nearest(PROJECT).flat()];
  const fields = isJoined ? '' : ownFields(above, below, surroundings);
  const isOwn = keyIds.some((keyId) => isWholeId(keyId) && fields.includes(keyId));
  return {
    keyIds: keyIds.slice(0, MAX_KEY_IDS),
    areIdsSure: isOwn && areIntact && keyIds.length <= MAX_KEY_IDS,
    channels: unique(channels, MAX_NAMES),
    projects: unique(projects, MAX_NAMES),
    ...ownProjectsIn(keyIds.length === 1 ? fields : ''),
  };
}

/** Clues in the key's own JSON or YAML record are preferred. Those from another record are a guess. */
export function cluesIn(surroundings: Surroundings): Clues {
  const before = surroundings.before.split(RECORD_EDGE).at(-1) ?? '';
  const after = surroundings.after.split(RECORD_EDGE)[0] ?? '';
  const hasKeyAbove = surroundings.hasKeyAbove && before === surroundings.before;
  const hasKeyBelow = surroundings.hasKeyBelow && after === surroundings.after;
  const own = cluesBetween({ ...surroundings, before, after, hasKeyAbove, hasKeyBelow });
  const isAll = before === surroundings.before && after === surroundings.after;
  return own.keyIds.length > 0 || isAll ? own : { ...cluesBetween(surroundings), ...GUESSED };
}

export const GUESSED = { areIdsSure: false, ownProject: undefined, homeProject: undefined };

/** For two readings of one place. Ids that are sure need no help from a guess. */
export function mergeClues(first: Clues | undefined, second: Clues | undefined): Clues | undefined {
  if (!first?.keyIds.length || !second?.keyIds.length)
    return first?.keyIds.length ? first : (second ?? first);
  const sure = [first, second].find(({ areIdsSure }) => areIdsSure);
  return {
    keyIds: sure?.keyIds ?? bestIds([...first.keyIds, ...second.keyIds]).slice(0, MAX_KEY_IDS),
    areIdsSure: sure !== undefined,
    channels: unique([...first.channels, ...second.channels], MAX_NAMES),
    projects: unique([...first.projects, ...second.projects], MAX_NAMES),
    ownProject: first.ownProject ?? second.ownProject,
    homeProject: first.homeProject ?? second.homeProject,
  };
}

/** For all the places of one key. A guess that no other place bears out leaves the ids unsure. */
export function allClues(places: Clues[]): Clues {
  const sure = places.filter(({ areIdsSure }) => areIdsSure).flatMap(({ keyIds }) => keyIds);
  const keyIds = bestIds([...sure, ...places.flatMap((clues) => clues.keyIds)]);
  const isAllTried = new Set(sure).size <= keyIds.length;
  return {
    keyIds,
    areIdsSure: sure.length > 0 && isAllTried && keyIds.every((keyId) => sure.includes(keyId)),
    channels: places.flatMap(({ channels }) => channels),
    projects: places.flatMap(({ projects }) => projects),
    ownProject: theOnly(places.map(({ ownProject }) => ownProject)),
    homeProject: theOnly(places.map(({ homeProject }) => homeProject)),
  };
}
