import { openSync } from 'node:fs';
import { createInterface } from 'node:readline/promises';
import { ReadStream } from 'node:tty';
import Table from 'cli-table3';
import { Problem } from '../lib/core/problem.ts';
import type { Log } from '../lib/core/stores.ts';
import { plainText } from '../lib/core/text.ts';

export const EXIT = { ok: 0, notWell: 1, badInput: 2, declined: 3, unreachable: 4 } as const;

export interface GlobalOptions {
  stage: string;
  profile?: string;
  region?: string;
  json?: boolean;
}

/** Keeps line breaks and indentation, and nothing else that a terminal would obey. */
function harmless(text: string): string {
  return text.replace(/(?![\n\t])[\p{Cc}\p{Cf}]/gu, ' ');
}

/** Reports go to standard output. */
export function print(text: string): void {
  process.stdout.write(`${harmless(text)}\n`);
}

/** Questions, warnings and errors go to standard error, so that a pipe gets the report alone. */
export function say(text: string): void {
  process.stderr.write(`${harmless(text)}\n`);
}

/** Shows the errors that the work goes on without. */
export const terminalLog: Log = {
  info: () => undefined,
  count: () => undefined,
  warn: (message, { error } = {}) =>
    say(`Warning: ${message}${typeof error === 'string' ? `: ${error}` : ''}`),
};

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

/** Drawing a frame is quadratic in the rows. */
const MAX_DRAWN_ROWS = 200;

/** Drawn on a terminal, wrapped to its width. Tab-separated in a pipe. */
export function printTable(head: string[], rows: string[][]): void {
  const cells = rows.map((row) => row.map((cell) => plainText(cell, 2000)));
  if (process.stdout.isTTY && rows.length > MAX_DRAWN_ROWS) return printColumns(head, cells);
  if (!process.stdout.isTTY) {
    for (const row of [head, ...cells]) print(row.join('\t'));
    return;
  }
  // A column with nothing to say is left out, so that the rest fits a narrow terminal.
  const isTelling = (_cell: string, column: number): boolean => cells.some((row) => row[column] !== '-');
  drawTable(
    head.filter(isTelling),
    cells.map((row) => row.filter(isTelling)),
  );
}

/** A word that is longer than a line is left whole, so that it can be copied. */
function wrapped(text: string, width: number): string[] {
  return text.match(new RegExp(`\\S(?:.{0,${Math.max(0, width - 2)}}\\S)?(?=\\s|$)|\\S+`, 'g')) ?? [];
}

export function printWrapped(text: string): void {
  print(wrapped(text, process.stdout.columns || 80).join('\n'));
}

/** Aligned, with no frame. The last column wraps within the terminal's width. */
export function printColumns(head: string[], rows: string[][]): void {
  const all = [head, ...rows];
  const widths = head
    .slice(0, -1)
    .map((_title, column) => all.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0) + 2);
  const used = widths.reduce((sum, width) => sum + width, 0);
  const columns = process.stdout.columns || 80;
  // Where long names leave it too little room, the last column goes on lines of its own.
  const indent = columns - used >= 24 ? used : 4;
  for (const row of all) {
    const start = widths.map((width, column) => (row[column] ?? '').padEnd(width)).join('');
    const lines = [
      ...(indent === used ? [] : ['']),
      ...wrapped(plainText(row.at(-1) ?? '', 2000), columns - indent),
    ];
    print(`${start}${lines.join(`\n${' '.repeat(indent)}`)}`.replace(/ +$/gm, ''));
  }
}

function drawTable(head: string[], cells: string[][]): void {
  const widths = head.map(
    (title, column) => 2 + Math.max(title.length, ...cells.map((row) => row[column]?.length ?? 0)),
  );
  const longestWords = head.map(
    (title, column) =>
      2 +
      Math.max(
        ...[title, ...cells.flatMap((row) => row[column]?.split(' ') ?? [])].map((word) => word.length),
      ),
  );
  // The column with the most slack gives way first, and no word is ever cut.
  for (
    let excess = widths.reduce((sum, width) => sum + width + 1, 1) - (process.stdout.columns || 100);
    excess > 0;
    excess--
  ) {
    const slack = widths.map((width, column) => width - (longestWords[column] ?? 0));
    const widest = slack.indexOf(Math.max(...slack));
    if (slack[widest]) widths[widest] = (widths[widest] ?? 0) - 1;
  }
  const table = new Table({ head, colWidths: widths, wordWrap: true, style: { head: [], border: [] } });
  table.push(...cells);
  print(table.toString());
}

/** One line that rewrites itself on a terminal. In a pipe it is silent. */
export function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\u001b[K${text}`);
}

export function showBar(label: string, done: number, total: number): void {
  showProgress(
    `${label} [${'#'.repeat(Math.floor((30 * done) / total)).padEnd(30, '.')}] ${done} of ${total}`,
  );
}

/** Where standard input is a pipe that has been read to its end, as by `scan -`, a person may still be at the terminal. */
function keyboard(): ReadStream | undefined {
  if (process.stdin.isTTY) return process.stdin;
  if (!process.stdin.readableEnded || !process.stderr.isTTY) return undefined;
  try {
    return new ReadStream(openSync(process.platform === 'win32' ? '\\\\.\\CONIN$' : '/dev/tty', 'r'));
  } catch {
    return undefined;
  }
}

export async function confirm(question: string, isPreapproved: boolean | undefined): Promise<void> {
  if (isPreapproved) return;
  const input = keyboard();
  if (!input) {
    throw new Problem(
      'declined',
      'There is no terminal to confirm on, so nothing was done.',
      'Add --yes to go ahead without asking.',
    );
  }
  const prompt = createInterface({ input, output: process.stderr });
  const closed = new Promise<string>((resolve) => prompt.once('close', () => resolve('')));
  const answer = await Promise.race([
    prompt.question(`${question} Type yes to go ahead: `).catch(() => ''),
    closed,
  ]);
  prompt.close();
  if (input !== process.stdin) input.destroy();
  if (answer.trim().toLowerCase() !== 'yes')
    throw new Problem('declined', 'Not confirmed, so nothing was done.', '');
}
