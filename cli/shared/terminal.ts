import { openSync } from 'node:fs';
import { createInterface } from 'node:readline/promises';
import { ReadStream } from 'node:tty';
import type { Log } from '../../lib/util/log.ts';
import { Problem } from '../../lib/util/problem.ts';

export const EXIT = {
  ok: 0,
  notWell: 1,
  badInput: 2,
  declined: 3,
  unreachable: 4,
  interrupted: 130,
} as const;

/** A label's joiners, and a closed isolate around one, act on nothing outside it. */
const PART_OF_LABEL = /\u2068(?:[^\p{Cc}\p{Cf}]|\u200c|\u200d)*\u2069|(?<=\P{ASCII})[\u200c\u200d]/u;
const CONTROL = new RegExp(`(${PART_OF_LABEL.source})|(?![\\n\\t])[\\p{Cc}\\p{Cf}]`, 'gu');

/** Keeps line breaks, indentation and labels, and nothing else that a terminal would obey. */
function harmless(text: string): string {
  return text.replace(CONTROL, (_control, kept?: string) => kept ?? ' ');
}

/** Reports go to standard output. */
export function print(text: string): void {
  process.stdout.write(`${harmless(text)}\n`);
}

/** Questions, warnings and errors go to standard error, so that a pipe gets the report alone. */
export function say(text: string): void {
  process.stderr.write(`${harmless(text)}\n`);
}

/** As a POSIX shell takes it for one word. */
export function shellWord(text: string): string {
  return /^(~\/)?[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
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

/** One line that rewrites itself on a terminal. In a pipe it is silent. */
export function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\u001b[K${text}`);
}

export function showBar(label: string, done: number, total: number): void {
  showProgress(
    `${label} [${'#'.repeat(Math.floor((30 * done) / total)).padEnd(30, '.')}] ${done} of ${total}`,
  );
}

/** Where standard input is a pipe, a person may still be at the terminal. */
function keyboard(): ReadStream | undefined {
  if (process.stdin.isTTY) return process.stdin;
  if (!process.stderr.isTTY) return undefined;
  try {
    return new ReadStream(openSync(process.platform === 'win32' ? '\\\\.\\CONIN$' : '/dev/tty', 'r'));
  } catch {
    return undefined;
  }
}

/** Undefined where there is no terminal, and empty if the person breaks off. */
export async function askLine(question: string): Promise<string | undefined> {
  const input = keyboard();
  if (!input) return undefined;
  const prompt = createInterface({ input, output: process.stderr });
  const closed = new Promise<string>((resolve) => prompt.once('close', () => resolve('')));
  const answer = await Promise.race([prompt.question(question).catch(() => ''), closed]);
  prompt.close();
  if (input !== process.stdin) input.destroy();
  return answer;
}

/** `cure` is what to do where there is no terminal. */
export async function confirm(
  question: string,
  isPreapproved: boolean | undefined,
  cure = 'Add --yes to go ahead without asking.',
): Promise<void> {
  if (isPreapproved) return;
  // A pipe that has not been read to its end, as `scan -` reads one, means a script.
  const isAttended = process.stdin.isTTY || process.stdin.readableEnded;
  const answer = isAttended ? await askLine(`${question} Type yes to go ahead: `) : undefined;
  if (answer === undefined)
    throw new Problem('declined', 'There is no terminal to confirm on, so nothing was done.', cure);
  if (answer.trim().toLowerCase() !== 'yes')
    throw new Problem('declined', 'Not confirmed, so nothing was done.', '');
}
