// An entry may hold a key without its id, only a key's first line, or nothing, so the file that it names is searched too.
import { groupBy } from '../util/lists.ts';
import { searchContent, type Searcher } from './content.ts';
import { fileInFolder } from './files.ts';
import { Git, ignore } from './git.ts';
import { MB } from './limits.ts';
import type { ByteReader, Source } from './reader.ts';
import { readReport, type ReportEntry } from './reports.ts';
import { identityOf, leftOut, placeOf, unread, type Place, type Sighting } from './sighting.ts';
import { extract } from './text/extract.ts';
import { tracesIn } from './text/traces.ts';

type Pending = ReportEntry & { own: Sighting[] };
type InFile = { line: number; sighting: Sighting }[];

/** A report is read whole. A larger one is searched as plain text. */
const MAX_REPORT_MB = 64;
const MAX_IN_FILE = 100_000;
/** How far from a key an entry about something else, such as its id, may point. */
const NEAR_LINES = 3;

const ABOUT_KEY = /private.?key|noon.?(?:partner|key|api)/i;
/** GitHub's list of locations does not say what was found. */
const MAYBE_KEY = /generic|entropy|base64|"blob_sha"/i;

const isKey = ({ kind }: Sighting): boolean => kind === 'key';
const namesKey = ({ own, text }: Pending): boolean =>
  own.some(({ kind }) => kind === 'skip') || ABOUT_KEY.test(text);
const mayBeKey = (entry: Pending): boolean => namesKey(entry) || MAYBE_KEY.test(entry.text);

function placeOfEntry({ file, line, commit }: ReportEntry, report: Place): Place {
  return file ? { ...placeOf(file, line), commit } : report;
}

async function sightingsIn(source: Source, searcher: Searcher): Promise<InFile> {
  const found: InFile = [];
  const sink = ({ steps }: Place, sighting: Sighting): void => {
    if (found.length < MAX_IN_FILE) found.push({ line: steps[0].line ?? 0, sighting });
  };
  await searchContent({ place: placeOf(''), source }, { sink, count: searcher.count });
  return found;
}

/** `inFile` is undefined if the file could not be opened. */
function meantBy(entry: Pending, inFile: InFile | undefined): Sighting[] {
  const { own, line } = entry;
  const held = new Set(own.filter(isKey).map(identityOf));
  const all = (inFile ?? []).map(({ sighting }) => sighting);
  if (held.size > 0) return [...own.filter(isKey), ...all.filter((one) => held.has(identityOf(one)))];
  const isAboutKey = namesKey(entry);
  if (!inFile) {
    const reason = 'whose file is not under this folder, so run this in the repository';
    return mayBeKey(entry)
      ? [unread(`a report's entry that may be a key and ${reason}`)]
      : [leftOut(`a report's entry about something else, ${reason}`)];
  }
  const keys = inFile.filter(({ sighting }) => isKey(sighting));
  const distanceOf = (key: InFile[0]): number => (line && key.line ? Math.abs(key.line - line) : 0);
  const least = keys.reduce(
    (most, key) => Math.min(most, distanceOf(key)),
    isAboutKey ? Infinity : NEAR_LINES,
  );
  const nearest = keys.filter((key) => distanceOf(key) === least).map(({ sighting }) => sighting);
  if (nearest.length > 0) return nearest;
  if (!isAboutKey) return all.filter((one) => one.kind === 'skip' && one.unread).slice(0, 1);
  // The file may show that the key is of another kind.
  const explained = all.filter((one) => one.kind === 'skip' && !one.unread);
  return explained.length > 0 && explained.length === all.length
    ? explained.slice(0, 1)
    : [unread("a report's entry with no whole RSA key in it or in its file")];
}

/** Each file is read once, and one git process gives all that a commit holds. Nothing outside this folder is opened. */
async function searchFiles(entries: Pending[], report: Place, searcher: Searcher): Promise<void> {
  const nameOf = ({ commit = '', file = '' }: Pending): string => `${commit}:${file}`;
  const groups = groupBy(entries, nameOf);
  const settle = async (name: string, source: Source | undefined, isAsItWas: boolean): Promise<void> => {
    const inFile = source && (await sightingsIn(source, searcher));
    for (const entry of groups.get(name) ?? []) {
      // The file may have changed since, so what it holds now is not put down to that commit.
      const isStandIn = inFile !== undefined && !isAsItWas && !entry.own.some(isKey);
      const place = placeOfEntry(entry, report);
      if (isStandIn && mayBeKey(entry))
        searcher.sink(place, unread("a report's entry whose commit this clone lacks"));
      for (const one of meantBy(entry, inFile))
        searcher.sink(isStandIn ? { steps: place.steps } : place, one);
    }
    groups.delete(name);
  };
  const committed = [...groups.keys()].filter((name) => /^\w+:[^\r\n\0]+$/.test(name));
  if (committed.length > 0) {
    let index = 0;
    // If git fails, the files as they are now take the place of those that are left.
    for await (const object of new Git('.').objects(committed, ignore)) {
      const name = committed[index++] ?? '';
      if (object.type === 'blob') await settle(name, object.source, true);
    }
  }
  for (const [name, [entry]] of [...groups])
    await settle(name, fileInFolder(entry?.file ?? ''), !entry?.commit);
}

export async function followReport(
  reader: ByteReader,
  place: Place,
  searcher: Searcher,
): Promise<((one: Sighting) => boolean) | undefined> {
  const { sink } = searcher;
  if (!(await reader.fillWhole(MAX_REPORT_MB * MB))) {
    if (/^\W{0,9}[[{]/.test(reader.bytes.toString('latin1', 0, 16)))
      sink(place, unread(`the entries of a report of over ${MAX_REPORT_MB} MB`));
    return undefined;
  }
  const { entries, isCut } = readReport(reader.bytes);
  if (isCut) sink(place, unread('the rest of a report that is cut off or damaged'));
  if (entries.length === 0) return undefined;
  const [reported, pending] = [new Set<string>(), [] as Pending[]];
  for (const entry of entries) {
    const bytes = Buffer.from(entry.text);
    const own = extract(bytes, tracesIn(bytes));
    for (const one of own) reported.add(identityOf(one));
    const isComplete = own.some((one) => one.kind === 'key' && one.key.p && one.clues?.ownProject);
    for (const one of own)
      if (one.kind === 'cookie' || (isComplete && isKey(one))) sink(placeOfEntry(entry, place), one);
    if (!isComplete) pending.push({ ...entry, own });
  }
  await searchFiles(pending, place, searcher);
  return (one) => reported.has(identityOf(one));
}
