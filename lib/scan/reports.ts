// The entries of other scanners' reports.
import { parse as parseCsv } from 'csv-parse/sync';
import { parse as parseLoosely, printParseErrorCode, type ParseError } from 'jsonc-parser';
import { decodeText, parseJson } from '../util/decode-text.ts';
import { isMap } from '../util/lists.ts';
import { REPORT_PHRASES } from './text/patterns.ts';

interface Pointer {
  file?: string;
  line?: number;
  commit?: string;
}

/** One thing that another scanner found. `text` is the whole entry, as JSON. */
export type ReportEntry = Pointer & { text: string };

export interface ScannerReport {
  entries: ReportEntry[];
  isCut: boolean;
}

type JsonObject = Record<string, unknown>;

const MAX_NESTING = 12;

const textOf = (value: unknown): string | undefined =>
  typeof value === 'string' && value ? value : undefined;

function at(value: unknown, ...path: (string | number)[]): JsonObject {
  const found = path.reduce((inner, step) => (inner as JsonObject | null | undefined)?.[step], value);
  return isMap(found) ? found : {};
}

function pointer(file: unknown, line: unknown, commit: unknown): Pointer {
  return {
    file: textOf(file),
    line: typeof line === 'object' ? undefined : Math.max(0, Math.trunc(Number(line))) || undefined,
    // Outside git, scanners give an empty commit or a row of zeros.
    commit: /^(?!0+$)[0-9a-f]{7,64}$/.exec(textOf(commit) ?? '')?.[0],
  };
}

function pathIn(uri = ''): string {
  try {
    return decodeURIComponent(uri.replace(/^file:\/\//, ''));
  } catch {
    return uri;
  }
}

const ofGitHub = ({ path, start_line, commit_sha }: JsonObject): Pointer =>
  pointer(path, start_line, commit_sha);

/** By a field that only that scanner's entries have. `outer` is what the objects around the entry say. */
const POINTERS: Record<string, (entry: JsonObject, outer: Pointer) => Pointer | undefined> = {
  // Gitleaks and Trivy.
  RuleID: (entry, outer) => pointer(entry.File ?? outer.file, entry.StartLine, entry.Commit),
  // TruffleHog.
  SourceMetadata: (entry) => {
    const { file, line, commit } = at(Object.values(at(entry, 'SourceMetadata', 'Data')), 0);
    return pointer(file, line, commit);
  },
  // SARIF.
  locations: (entry) => {
    const { artifactLocation, region } = at(entry, 'locations', 0, 'physicalLocation');
    if (!artifactLocation) return undefined;
    const file = pathIn(textOf(at(artifactLocation).uri));
    return pointer(file, at(region).startLine, at(entry, 'partialFingerprints').commitSha);
  },
  // GitLab.
  location: (entry) => {
    const { file, start_line, commit } = at(entry, 'location');
    return file ? pointer(file, start_line, at(commit).sha) : undefined;
  },
  // GitHub's alerts, and the list of one alert's locations.
  secret_type: (entry) =>
    ['first_location_detected', 'locations_url', 'number'].some((field) => field in entry)
      ? ofGitHub(at(entry, 'first_location_detected'))
      : undefined,
  blob_sha: ofGitHub,
  // ggshield.
  occurrences: (entry, outer) =>
    outer.file === undefined
      ? undefined
      : pointer(outer.file, at(entry, 'occurrences', 0).line_start, outer.commit),
  // detect-secrets.
  hashed_secret: (entry, outer) => pointer(entry.filename ?? outer.file, entry.line_number, undefined),
};

function entriesIn(value: unknown, outer: Pointer = {}, depth = 0): ReportEntry[] {
  if (depth > MAX_NESTING) return [];
  if (Array.isArray(value)) return value.flatMap((item) => entriesIn(item, outer, depth + 1));
  if (!isMap(value)) return [];
  for (const [field, pointerOf] of Object.entries(POINTERS)) {
    const found = field in value && pointerOf(value, outer);
    if (found) return [{ ...found, text: JSON.stringify(value) }];
  }
  const commit = value.type === 'commit' ? textOf(value.id) : undefined;
  return Object.entries(value).flatMap(([name, inner]) => {
    // Older baselines of detect-secrets name the file only as the key of its list.
    const file = 'hashed_secret' in at(inner, 0) ? name : textOf(value.Target ?? value.filename);
    return entriesIn(inner, { file: file ?? outer.file, commit: commit ?? outer.commit }, depth + 1);
  });
}

/** Gitleaks' header, also after a spreadsheet has saved it in its own way. */
const CSV_HEADER =
  /^(?=.{0,400}\brule ?id\b)(?=.{0,400}\bfile\b)[\w" ]{2,20}([,;\t])(?:[\w" ]{0,20}\1){1,30}[\w" ]{0,20}$/im;
const CSV_COLUMNS = ['RuleID', 'File', 'Commit', 'StartLine'];

const columnOf = (title: string): string =>
  CSV_COLUMNS.find((name) => name.toLowerCase() === title.toLowerCase().replaceAll(' ', '')) ?? title;

function readCsv(text: string, delimiter = ','): ScannerReport {
  let isCut = false;
  const rows: unknown = parseCsv(text, {
    delimiter,
    trim: true,
    columns: (titles: string[]) => titles.map(columnOf),
    skip_empty_lines: true,
    skip_records_with_error: true,
    on_skip: () => void (isCut = true),
  });
  return { entries: entriesIn(rows), isCut };
}

/** For what `JSON.parse` refuses: an object on each line, log lines around the report, pages in a row, a lost end. */
function readLoosely(text: string): ScannerReport {
  const [values, others]: [unknown[], string[]] = [[], []];
  for (const line of text.split('\n')) {
    const isEntry = REPORT_PHRASES.some((phrase) => line.includes(phrase));
    const value = isEntry ? parseJson(line.slice(Math.max(0, line.search(/\[?\{/)))) : undefined;
    if (value !== undefined) values.push(value);
    else if (
      others.length > 0 ||
      /^\s*(?:\[\s*(?:\{|$)|\{\s*$)/.test(line) ||
      (isEntry && /^\s*[[{]/.test(line))
    )
      others.push(line);
  }
  const errors: ParseError[] = [];
  const rest = others.join('\n');
  values.push(parseLoosely(`[${rest}\n]`, errors));
  const entries = entriesIn(values);
  const isUnclosed = errors.some(({ error }) => /^(Close|EndOfFile)/.test(printParseErrorCode(error)));
  return { entries, isCut: isUnclosed && (entries.length > 0 || /^\s*[[{]/.test(text)) };
}

/** No entries for a file that is no report. */
export function readReport(bytes: Buffer): ScannerReport {
  const text = decodeText(bytes);
  try {
    const header = CSV_HEADER.exec(text);
    if (header) return readCsv(text.slice(header.index), header[1]);
    const whole = parseJson(text);
    return whole === undefined ? readLoosely(text) : { entries: entriesIn(whole), isCut: false };
  } catch (error) {
    // Brackets by the thousand exhaust the stack.
    if (error instanceof RangeError) return { entries: [], isCut: true };
    throw error;
  }
}
