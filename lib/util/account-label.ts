// What people call a shop, in any script. Commands, rows and secrets go by the account's name instead.

export const MAX_LABEL_LENGTH = 100;

/** Gives the label of the account with this name, if it has one. */
export type LabelFinder = (account: string) => string | undefined;

export const NO_LABELS: LabelFinder = () => undefined;

const RIGHT_TO_LEFT = /[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u;

/**
 * One line, without colour codes or the direction marks that spreadsheets leave. Joiners stay, since Persian and Indic words need
 * them. A backtick would pass for the start of a command.
 */
export function cleanLabel(text: string): string {
  return text
    .normalize('NFC')
    .replace(/\p{Cc}\[[\d;]+m/gu, '')
    .replace(/(?![\u200c\u200d])[\p{Cf}\p{Cs}]|(?<!\P{ASCII})[\u200c\u200d]+/gu, '')
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .replaceAll('`', "'")
    .trim();
}

/** For comparing with what someone has typed. Case, joiners and Arabic's optional marks do not count. */
export function foldLabel(text: string): string {
  return cleanLabel(text.normalize('NFKC'))
    .toLowerCase()
    .replace(/[\u064b-\u0652]|\u0640|\u200c|\u200d/g, '');
}

/** Unicode's isolate keeps right-to-left text from reordering the numbers and commands beside it. */
export function isolated(label: string): string {
  return RIGHT_TO_LEFT.test(label) ? `\u2068${label}\u2069` : label;
}

/** The label goes last, where a screen that knows no isolates has least to disturb. */
export function withLabel(text: string, label: string | undefined): string {
  return label ? `${text} (${isolated(label)})` : text;
}
