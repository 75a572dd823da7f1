// JSON as people save it, edited in place so that every byte stays but those of the values that change.
import { parseTree, type Node, type ParseError } from 'jsonc-parser';
import { isMap, isSameData } from '../util/lists.ts';

export interface JsonText {
  value: unknown;
  /** The same text with this value. A field that is undefined is removed, and a new one goes at the end. */
  rewrite: (value: unknown) => string;
}

const STRING = /"(?:[^"\\]|\\[^])*"/;
const CURLY_STRING = /["\u201c\u201d](?:[^"\u201c\u201d\\]|\\[^])*["\u201c\u201d]/;
const BLANK = /\/\/.*|\/\*[^]*?(?:\*\/|$)|[\ufeff\u200b\u00a0\u202f]/;
const ESCAPED: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' };

/** Undoes JSON's escapes, and those that a shell adds inside double quotes. */
export function unescaped(raw: string): string {
  return raw.replace(
    /\\(?:u([0-9a-fA-F]{4})|([bfnrt"\\/$`]))/g,
    (_all, code?: string, letter: string = '') =>
      code ? String.fromCharCode(parseInt(code, 16)) : (ESCAPED[letter] ?? letter),
  );
}

/** The text may be JSON itself, so whatever stands between two of its quotes keeps the spelling that `raw` gave it. */
export function escapedLike(raw: string, text: string): string {
  const spellings = new Map(raw.split('\\"').map((part) => [unescaped(part), part]));
  const escape = (character: string): string =>
    character !== '\\' && raw.includes(character) ? character : JSON.stringify(character).slice(1, -1);
  return text
    .split('"')
    .map((part) => spellings.get(part) ?? part.replace(/[\\\r\n\t]/g, escape))
    .join('\\"');
}

/** Of the same length, with plain strings and no comments. Pasting curls quotes and leaves line breaks in a PEM. */
export function outlinesOf(text: string): string[] {
  return [STRING, CURLY_STRING].map(({ source }) =>
    text.replace(new RegExp(`${source}|${BLANK.source}`, 'g'), (piece) =>
      /^["\u201c\u201d]/.test(piece) ? `"${'_'.repeat(piece.length - 2)}"` : ' '.repeat(piece.length),
    ),
  );
}

const endOf = ({ offset, length }: Node): number => offset + length;

class Document {
  private constructor(
    private readonly text: string,
    private readonly outline: string,
    private readonly root: Node,
  ) {}

  static of(text: string): Document | undefined {
    for (const outline of outlinesOf(text)) {
      const errors: ParseError[] = [];
      const root = parseTree(outline, errors, { allowTrailingComma: true });
      if (root && errors.length === 0) return new Document(text, outline, root);
    }
    return undefined;
  }

  valueOf(node = this.root): unknown {
    const { type, children = [] } = node;
    if (type === 'object')
      return Object.fromEntries(children.map((field) => this.valueOf(field) as string[]));
    if (type === 'array' || type === 'property') return children.map((child) => this.valueOf(child));
    return type === 'string' ? unescaped(this.inside(node)) : node.value;
  }

  /** The text with the first difference from `value` mended, or undefined if there is none. */
  firstEdit(value: unknown, node = this.root): string | undefined {
    if (node.type === 'object' && isMap(value)) return this.firstEditOfFields(value, node);
    if (isSameData(this.valueOf(node), value)) return undefined;
    return node.type === 'string' && typeof value === 'string'
      ? this.splice(node.offset + 1, endOf(node) - 1, escapedLike(this.inside(node), value))
      : this.splice(node.offset, endOf(node), JSON.stringify(value));
  }

  private firstEditOfFields(values: Record<string, unknown>, object: Node): string | undefined {
    // Of two fields with one name, readers take the last.
    const fields = new Map(object.children?.map((field) => [this.valueOf(field.children?.[0]), field]));
    const wanted = new Map<unknown, unknown>(Object.entries(values));
    for (const [name, field] of fields) {
      const value = wanted.get(name);
      const edited = value === undefined ? this.without(field) : this.firstEdit(value, field.children?.[1]);
      if (edited !== undefined) return edited;
    }
    const added = [...wanted].find(([name, value]) => value !== undefined && !fields.has(name));
    return added && this.with(added, object);
  }

  /** The library's own edits would take the comments beside a field with it, and lay its lines out anew. */
  private without(field: Node): string {
    const siblings = field.parent?.children ?? [];
    const [before, after] = [-1, 1].map((step) => siblings[siblings.indexOf(field) + step]);
    const [from, to] = before
      ? [endOf(before), endOf(field)]
      : [field.offset, after?.offset ?? endOf(field.parent ?? field) - 1];
    const comma = this.outline.indexOf(',', before ? from : endOf(field));
    const isKept = (at: number): boolean => at !== comma && (at < field.offset || at >= endOf(field));
    const rest = this.text
      .slice(from, to)
      .replace(/[^]/g, (one, at: number) => (isKept(from + at) ? one : ''));
    return this.splice(from, to, rest.trim() ? rest : '');
  }

  private with([name, value]: [unknown, unknown], object: Node): string {
    const last = object.children?.at(-1);
    const [lastName, lastValue] = last?.children ?? [];
    const at = last ? endOf(last) : object.offset + 1;
    const lead = this.text.slice(0, last?.offset ?? 0);
    const colon = lastName && this.text.slice(endOf(lastName), lastValue?.offset).includes(' ') ? ': ' : ':';
    const field = JSON.stringify(name) + colon + JSON.stringify(value);
    return this.splice(at, at, last ? `,${lead.slice(lead.trimEnd().length)}${field}` : field);
  }

  private inside(string: Node): string {
    return this.text.slice(string.offset + 1, endOf(string) - 1);
  }

  private splice(from: number, to: number, text: string): string {
    return this.text.slice(0, from) + text + this.text.slice(to);
  }
}

function rewritten(text: string, value: unknown): string {
  const edited = Document.of(text)?.firstEdit(value);
  return edited === undefined ? text : rewritten(edited, value);
}

/** Undefined if it is not JSON. */
export function readJsonText(text: string): JsonText | undefined {
  const document = Document.of(text);
  return document && { value: document.valueOf(), rewrite: (value) => rewritten(text, value) };
}
