import { CsvError, parse } from 'csv-parse/sync';
import { MAX_ACCOUNTS } from '../../../lib/policy/kinds.ts';
import { decodeText } from '../../../lib/util/decode-text.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { plainText } from '../../../lib/util/text.ts';

export const MAX_CSV_BYTES = 8 * 1024 * 1024;
/** Leaves room for titles and comments. */
const MAX_RECORDS = 1.5 * MAX_ACCOUNTS;
const MAX_ROWS_ABOVE_HEADER = 100;
/** As in Excel. */
const MAX_COLUMNS = 16_384;
const MAX_ROW_BYTES = 128 * 1024;
const DOS_END_OF_FILE = '\x1a';
const BLANK_ROW = /^[ \t,;|]+$/gm;

const HEADER_CURE =
  'Its header needs one of channel identifier, user code and key file. It may have name, label, allowed IPs and groups.';
const LONG_ROW_CURE =
  'Check that this is the right file, with a row for each account and every quote closed.';
const MANY_ROWS_CURE = `Check that this is the right file. A policy holds ${MAX_ACCOUNTS} accounts, so split a larger fleet into stages.`;

type Refuse = (why: string, cure?: string) => Problem;

/** Each column by the titles that it goes by, without case, spaces or punctuation. */
const TITLES = {
  name: /^(name|account|accountname|shop|shopname)$/,
  label: /^label$/,
  channelIdentifier: /^channel(id|identifier)?$/,
  userCode: /^usercode$/,
  keyFile: /^(keyfile|keypath|file)$/,
  allowedIps: /^(allowedips?|ips?|ipaddress(es)?|whitelistedips)$/,
  groups: /^groups?$/,
};

type Column = keyof typeof TITLES;
export type CsvRow = Partial<Record<Column, string>> & { where: string };

const COLUMNS = Object.keys(TITLES) as Column[];
const columnOf = (title: string): Column | undefined =>
  COLUMNS.find((column) =>
    TITLES[column].test(
      title
        .normalize('NFKC')
        .toLowerCase()
        .replace(/[^a-z]/g, ''),
    ),
  );

/** Spreadsheets put an apostrophe, or ="...", round what must stay text. */
const cellOf = (text = ''): string | undefined =>
  text
    .trim()
    .replace(/^'|^="(.*)"$/, '$1')
    .trim() || undefined;

function recordsOf(text: string, refuse: Refuse): { record: string[]; line: number }[] {
  // Excel saves with the list separator of the user's country, and may say which.
  const [hint = '', hinted] = /^"?sep=(.)"?\n/i.exec(text) ?? [];
  const start = text.slice(hint.length, 4096);
  const titlesBy = (mark: string): number =>
    Math.max(...start.split('\n', 10).map((line) => line.split(mark).filter(columnOf).length));
  const delimiter =
    hinted ?? [',', ';', '\t', '|'].reduce((best, mark) => (titlesBy(mark) > titlesBy(best) ? mark : best));

  const options = {
    delimiter,
    from_line: hint ? 2 : 1,
    relax_column_count: true,
    relax_quotes: true,
    trim: delimiter !== '\t',
    info: true,
    skip_empty_lines: true,
    to: MAX_RECORDS + 1,
    // Further delimiters then count towards the record's size, which otherwise leaves them out.
    ignore_last_delimiters: MAX_COLUMNS,
    max_record_size: MAX_ROW_BYTES,
  };
  try {
    // A spreadsheet may save a million blank rows, which must not count as records.
    const parsed = parse(text.replace(BLANK_ROW, '').trimEnd(), options);
    return (parsed as unknown as { record: string[]; info: { lines: number } }[]).map(({ record, info }) => ({
      record,
      line: info.lines,
    }));
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;

    // The parser's own message quotes the file.
    const line = String(error.lines);
    if (error.code === 'CSV_MAX_RECORD_SIZE')
      throw refuse(`has a row of more than ${MAX_ROW_BYTES / 1024} KiB, by line ${line}`, LONG_ROW_CURE);
    throw refuse(`has a quote that is not closed, by line ${line}`);
  }
}

/** The rows under the header, and the titles of the columns that were left unread. */
export function readCsv(
  bytes: Uint8Array,
  path: string,
): { rows: CsvRow[]; unread: string[]; faults: string[] } {
  const refuse: Refuse = (why, cure = HEADER_CURE) =>
    new Problem('bad-usage', `${plainText(path)} ${why}.`, cure);
  if (bytes.length > MAX_CSV_BYTES) throw refuse(`is larger than ${MAX_CSV_BYTES / 2 ** 20} MiB`);
  if (Buffer.from(bytes.subarray(0, 2)).toString() === 'PK') throw refuse('is a workbook. Save it as CSV');

  const tooMany = (): Problem => refuse(`has more than ${MAX_ACCOUNTS} rows`, MANY_ROWS_CURE);
  const parsed = recordsOf(decodeText(bytes).replaceAll(DOS_END_OF_FILE, ''), refuse);
  if (parsed.length > MAX_RECORDS) throw tooMany();

  const records = parsed.filter(({ record }) => record.some(cellOf));
  const start = records
    .slice(0, MAX_ROWS_ABOVE_HEADER + 1)
    .findIndex(({ record }) =>
      record.some((title) => ['channelIdentifier', 'userCode', 'keyFile'].includes(columnOf(title) ?? '')),
    );
  const titles = records[start]?.record;
  if (!titles) throw refuse(records.length === 0 ? 'is empty' : 'has no header that names the accounts');
  const columns = titles.map(columnOf);
  const twice = columns.find((column, index) => column && columns.indexOf(column) !== index);
  if (twice) throw refuse(`has two columns for ${twice}`);

  const body = records
    .slice(start + 1)
    .filter(({ record }) => record.join() !== titles.join() && !record[0]?.startsWith('#'));
  if (body.length === 0) throw refuse('has no row under its header');
  if (body.length > MAX_ACCOUNTS) throw tooMany();

  const whereOf = (line: number): string => `${plainText(path)} line ${line}`;
  return {
    rows: body.map(({ record, line }) => ({
      ...Object.fromEntries(
        columns.flatMap((column, index) => (column ? [[column, cellOf(record[index])]] : [])),
      ),
      where: whereOf(line),
    })),
    unread: titles
      .filter((title, index) => cellOf(title) && !columns[index])
      .map((title) => plainText(title, 40)),
    faults: body
      .filter(({ record }) => record.some((cell, index) => cellOf(cell) && !cellOf(titles[index])))
      .map(({ line }) => `${whereOf(line)}: has a cell under no title. Quote a list that has commas`),
  };
}
