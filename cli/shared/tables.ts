import { isolated, NO_LABELS, type LabelFinder } from '../../lib/util/account-label.ts';
import { plainText } from '../../lib/util/text.ts';
import { print } from './terminal.ts';

/**
 * Adds a LABEL column if any row's ACCOUNT has one. On a terminal it follows the name, and comes before a column of
 * Latin words, which right-to-left text cannot draw to itself. In a pipe it comes last, so that no other column moves.
 */
function withLabelColumn(head: string[], rows: string[][], labelOf: LabelFinder): [string[], string[][]] {
  const named = head.indexOf('ACCOUNT');
  const labels = rows.map((row) => labelOf(row[named] ?? ''));
  if (!labels.some(Boolean)) return [head, rows];
  const { isTTY } = process.stdout;
  const at = isTTY ? named + 1 : head.length;
  const cellOf = (label = '-'): string => (isTTY ? isolated(label) : label);
  return [
    head.toSpliced(at, 0, 'LABEL'),
    rows.map((row, index) => row.toSpliced(at, 0, cellOf(labels[index]))),
  ];
}

/** Aligned on a terminal, and tab-separated in a pipe. */
export async function printTable(head: string[], rows: string[][], labelOf = NO_LABELS): Promise<void> {
  const cells = rows.map((row) => row.map((cell) => plainText(cell, 2000)));
  if (!process.stdout.isTTY) {
    const [titles, labelled] = withLabelColumn(head, cells, labelOf);
    for (const row of [titles, ...labelled]) print(row.join('\t'));
    return;
  }

  // A column with nothing to say is left out, so that the rest fits a narrow terminal.
  const isTelling = head.map((_title, column) => cells.some((row) => row[column] !== '-'));
  const telling = (row: string[]): string[] => row.filter((_cell, column) => isTelling[column]);
  await printColumns(telling(head), cells.map(telling), labelOf);
}

/** A word that is longer than a line is left whole, so that it can be copied. */
function wrapped(text: string, width: number): string[] {
  return text.match(new RegExp(`\\S(?:.{0,${Math.max(0, width - 2)}}\\S)?(?=\\s|$)|\\S+`, 'g')) ?? [];
}

/** On a terminal, long lines are broken between words and keep their indent. A command stays whole, so that it can be copied. */
export function folded(text: string, stream: NodeJS.WriteStream = process.stdout): string {
  if (!stream.isTTY) return text;
  const fold = (line: string): string => {
    const [start = ''] = /^ *(\d+\. )?/.exec(line) ?? [];
    const words = line.slice(start.length);
    if (/^(\[ "\$\()?noon-lockdown /.test(words)) return line;
    const glued = words.replace(/`[^`]*`|\u2068.*?\u2069/g, (whole) => whole.replaceAll(' ', '\0'));
    const lines = wrapped(glued, Math.max(40, (stream.columns || 80) - start.length));
    return start + lines.join(`\n${' '.repeat(start.length)}`).replaceAll('\0', ' ');
  };
  return text.split('\n').map(fold).join('\n');
}

export function listText(title: string, items: string[]): string {
  const numbered = items.map((item, index) => `  ${index + 1}. ${item.replaceAll('\n', '\n     ')}`);
  return folded([title, ...numbered].join('\n'));
}

/**
 * The last column wraps within the terminal's width. cli-table3 would be quadratic in the rows, and would count a
 * right-to-left label's isolates as characters.
 */
export async function printColumns(head: string[], rows: string[][], labelOf = NO_LABELS): Promise<void> {
  // It is slow to load, and `lock` must not wait for that before it revokes.
  const { default: stringWidth } = await import('string-width');
  const padded = (text: string, width: number): string => text + ' '.repeat(width - stringWidth(text));
  const [titles, cells] = withLabelColumn(head, rows, labelOf);
  const all = [titles, ...cells];
  const widths = titles
    .slice(0, -1)
    .map(
      (_title, column) => all.reduce((most, row) => Math.max(most, stringWidth(row[column] ?? '')), 0) + 2,
    );
  const used = widths.reduce((sum, width) => sum + width, 0);
  const columns = process.stdout.columns || 80;
  for (const row of all) {
    const start = widths.map((width, column) => padded(row[column] ?? '', width)).join('');
    const last = plainText(row.at(-1) ?? '', 2000);
    // Where long names or a long word leave it too little room, the last column goes on lines of its own.
    const indent = columns - used >= Math.max(24, longestWord(last)) ? used : 4;
    const lines = [...(indent === used ? [] : ['']), ...wrapped(last, columns - indent)];
    print(`${start}${lines.join(`\n${' '.repeat(indent)}`)}`.replace(/ +$/gm, ''));
  }
}

function longestWord(text: string): number {
  return Math.max(...text.split(' ').map(({ length }) => length));
}
