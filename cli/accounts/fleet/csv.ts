import { CsvError, parse } from 'csv-parse/sync';
import { decodeText } from '../../../lib/util/decode-text.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { plainText } from '../../../lib/util/text.ts';

export const MAX_CSV_BYTES = 8 * 1024 * 1024;
const DOS_END_OF_FILE = '\x1a';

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

function recordsOf(text: string, refuse: (why: string) => Problem): { record: string[]; line: number }[] {
  // Excel saves with the list separator of the user's country, and may say which.
  const [hint = '', hinted] = /^"?sep=(.)"?\n/i.exec(text) ?? [];
  const start = text.slice(hint.length, 4096);
  const titlesBy = (mark: string): number =>
    Math.max(...start.split('\n', 10).map((line) => line.split(mark).filter(columnOf).length));
  const delimiter =
    hinted ?? [',', ';', '\t', '|'].reduce((best, mark) => (titlesBy(mark) > titlesBy(best) ? mark : best));
  try {
    const options = {
      delimiter,
      from_line: hint ? 2 : 1,
      relax_column_count: true,
      relax_quotes: true,
      trim: delimiter !== '\t',
      info: true,
    };
    const parsed = parse(text, options) as unknown as { record: string[]; info: { lines: number } }[];
    return parsed
      .map(({ record, info }) => ({ record, line: info.lines }))
      .filter(({ record }) => record.some(cellOf));
  } catch (error) {
    // The parser's own message quotes the file.
    throw error instanceof CsvError
      ? refuse(`has a quote that is not closed, by line ${String(error.lines)}`)
      : error;
  }
}

/** The rows under the header, and the titles of the columns that were left unread. */
export function readCsv(
  bytes: Uint8Array,
  path: string,
): { rows: CsvRow[]; unread: string[]; faults: string[] } {
  const cure =
    'Its header needs one of channel identifier, user code and key file. It may have name, label, allowed IPs and groups.';
  const refuse = (why: string): Problem => new Problem('bad-usage', `${plainText(path)} ${why}.`, cure);
  if (bytes.length > MAX_CSV_BYTES) throw refuse(`is larger than ${MAX_CSV_BYTES / 2 ** 20} MiB`);
  if (Buffer.from(bytes.subarray(0, 2)).toString() === 'PK') throw refuse('is a workbook. Save it as CSV');
  const records = recordsOf(decodeText(bytes).replaceAll(DOS_END_OF_FILE, ''), refuse);
  const start = records.findIndex(({ record }) =>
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
