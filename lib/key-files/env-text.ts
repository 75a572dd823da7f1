// dotenv parses values but does not give their positions, which we need in order to leave all other bytes alone.
import { parse } from 'dotenv';

export interface EnvText {
  variables: Record<string, string>;
  /** The lines that are not a variable, a comment or blank. */
  strayLines: string[];
  /** The same text with these values. A variable that is left out is removed, and a new one goes at the end. */
  rewrite: (variables: Record<string, unknown>) => string;
}

const SPACE = '[^\\S\\r\\n]*';
const COMMENT = `${SPACE}(?:#[^\\r\\n]*)?`;
const QUOTED = `(?<quote>["'\`])(?:\\\\\\k<quote>|(?!\\k<quote>)[^])*\\k<quote>(?=;?${COMMENT}(?:[\\r\\n]|$))`;
/** A PEM pasted with its line breaks and no quotes. dotenv would stop at the first line break. */
const BARE_PEM = '-----BEGIN[A-Z ]+-----[\\r\\n][\\w+/=\\s]+-----END[A-Z ]+-----';
const VARIABLE = new RegExp(
  `(?<![^\\r\\n])(?<lead>${SPACE}(?:export[ \\t]+)?(?<name>[\\w.-]+)${SPACE}=${SPACE})` +
    `(?<raw>${QUOTED}|${BARE_PEM}|(?:[^#\\r\\n]*[^#\\s])?)(?<tail>;?${COMMENT}(?:\\r*\\n|\\r|$))`,
  'g',
);

type Parts = Record<'lead' | 'name' | 'raw' | 'tail', string> & { quote?: string };

function valueOf({ raw, quote }: Parts): string {
  // dotenv undoes only some of the escapes of JSON in double quotes, so all are left for the reader of JSON.
  if (quote === '"' && raw.includes('\\"')) return raw.slice(1, -1);
  return !quote && raw.includes('\n') ? raw.replace(/\r+\n/g, '\n') : (parse(`V=${raw}`).V ?? '');
}

/** Keeps the old value's style of quotes and line breaks. Real breaks are the default: a shell does not expand `\n`. */
function spellLike(
  { raw, quote = '', tail }: Pick<Parts, 'raw' | 'quote' | 'tail'>,
  value: string,
  lineEnd: string,
): string {
  if (!/[\r\n]/.test(value)) return quote + value + quote;
  const hasBreaks = /[\r\n]/.test(raw);
  if (!hasBreaks && raw.includes('\\n')) return `"${value.replaceAll('\n', '\\n').replaceAll('\r', '\\r')}"`;
  if (hasBreaks) return quote + value.replace(/\r?\n/g, lineEnd) + quote;
  // Laravel reads line breaks in double quotes only, and misses a closing quote that begins a line and does not end it.
  return `"${(/[^\r\n]/.test(tail) ? value.trimEnd() : value).replace(/\r?\n/g, lineEnd)}"`;
}

export function readEnvText(text: string): EnvText {
  const found = [...text.matchAll(VARIABLE)].map(({ groups }) => groups as Parts);
  const variables = new Map<string, string>();
  // A second value for a name is stored under that name plus a space, so that the caller sees both.
  const filed = found.map((parts) => {
    const value = valueOf(parts);
    const isSecond = Boolean(variables.get(parts.name)) && variables.get(parts.name) !== value;
    const name = isSecond ? `${parts.name} ` : parts.name;
    variables.set(name, value);
    return { name, parts };
  });
  const lineEnd = /\r*\n|\r/.exec(text)?.[0] ?? '\n';
  const exporting = found.some(({ lead }) => /^\s*export\s/.test(lead)) ? 'export ' : '';

  const rewrite = (changed: Record<string, unknown>): string => {
    const values = new Map(
      Object.entries(changed).flatMap(([name, value]) =>
        value === undefined ? [] : [[name, [value].flat().map(String).join(',')] as const],
      ),
    );
    const pending = [...filed];
    const kept = text.replace(VARIABLE, (line) => {
      const { name, parts } = pending.shift() as (typeof filed)[number];
      const value = values.get(name);
      if (value === variables.get(name)) return line;
      if (value === undefined) return /#[^]*/.exec(parts.tail)?.[0] ?? '';
      // With an empty value, `lead` has swallowed the space before the comment, so put that back.
      const gap = parts.raw === '' && parts.tail.startsWith('#') ? ' ' : '';
      return (gap ? parts.lead.trimEnd() : parts.lead) + spellLike(parts, value, lineEnd) + gap + parts.tail;
    });
    const added = [...values]
      .filter(([name]) => !variables.has(name))
      .map(
        ([name, value]) =>
          `${exporting}${name}=${spellLike({ raw: '', tail: '' }, value, lineEnd)}${lineEnd}`,
      );
    return kept + (added.length > 0 && /[^\r\n]/.test(kept.slice(-1)) ? lineEnd : '') + added.join('');
  };
  const strayLines = text
    .replace(VARIABLE, '')
    .split(/[\r\n]+/)
    .filter((line) => !/^\s*(#|$)/.test(line));
  return { variables: Object.fromEntries(variables), strayLines, rewrite };
}
