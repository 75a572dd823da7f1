// Edits of a policy's text. Lines that an edit does not concern stay exactly as they are.
import {
  isMap,
  isNode,
  isScalar,
  isSeq,
  parseDocument,
  type Document,
  type Node,
  type Pair,
  type YAMLMap,
} from 'yaml';

type AccountFields = Record<string, string | number | string[] | undefined>;
export type AccountEntries = Map<string, AccountFields>;

type Span = [from: number, to: number];

const read = (text: string): Document => parseDocument(text, { schema: 'failsafe', uniqueKeys: false });
const startOf = (node: unknown): number => (node as Node).range?.[0] ?? 0;
const endOf = (node: unknown): number => (node as Node).range?.[1] ?? 0;
const lineStart = (text: string, at: number): number => text.lastIndexOf('\n', at - 1) + 1;
const isNamed = (node: unknown, name: string): boolean =>
  isScalar(node) && String(node.value).trim() === name;

const isAmong = (node: unknown, names: Set<string>): boolean =>
  isScalar(node) && names.has(String(node.value).trim());
const cut = (text: string, [from, to]: Span): string => text.slice(0, from) + text.slice(to);

/** Quoted only where YAML might read it as something else. */
const written = (text: string | number): string =>
  typeof text === 'string' &&
  /^[A-Za-z][\w@./-]*$|^\d+(\.\d+){3}$/.test(text) &&
  !/^(null|true|false|yes|no|on|off|y|n)$/i.test(text)
    ? text
    : JSON.stringify(text);

/** The end of the block that begins on this line: up to the last line that is indented further, comments included. */
function blockEnd(text: string, at: number): number {
  const indent = /^ */.exec(text.slice(lineStart(text, at), at))?.[0].length ?? 0;
  const block = new RegExp(
    `[^\\n]*(?:\\n(?:[ \\t]*\\n|#[^\\n]*\\n)* {${indent + 1}}[^\\n]*\\S[^\\n]*)*\\n?`,
    'y',
  );
  block.lastIndex = at;
  return at + (block.exec(text)?.[0].length ?? 0);
}

function blockOf(entries: AccountEntries, indent: string): string {
  const linesOf = ([name, entry]: [string, AccountFields]): string[] => [
    `${indent}${written(name)}:\n`,
    ...Object.entries(entry).flatMap(([key, value]) =>
      value === undefined
        ? []
        : `${indent}${indent}${key}: ${Array.isArray(value) ? `[${value.map(written).join(', ')}]` : written(value)}\n`,
    ),
  ];
  return [...entries].flatMap(linesOf).join('');
}

/** For a policy that has only open groups. */
function withFirstAccounts(text: string, root: YAMLMap, entries: AccountEntries): string {
  const old = root.items.find(({ key }) => isNamed(key, 'accounts'));
  const rest = old ? cut(text, spanOf(text, root.flow, startOf(old.key), endOf(old.value))) : text;
  if (!root.flow) return `${rest.replace(/(?<!\n)$/, '\n')}accounts:\n${blockOf(entries, '  ')}`;

  const at = startOf(root) + 1;
  return `${rest.slice(0, at)}"accounts": ${JSON.stringify(Object.fromEntries(entries))}, ${rest.slice(at)}`;
}

export function withAccounts(text: string, entries: AccountEntries): string {
  if (entries.size === 0) return text;
  const root = read(text).contents as YAMLMap;
  const accounts = root.get('accounts', true) as unknown;
  if (!isMap(accounts) || accounts.items.length === 0) return withFirstAccounts(text, root, entries);

  const last = accounts.items.at(-1) as Pair;
  if (accounts.flow) {
    const added = [...entries].map(
      ([name, entry]) => `,\n    ${JSON.stringify(name)}: ${JSON.stringify(entry)}`,
    );
    return text.slice(0, endOf(last.value)) + added.join('') + text.slice(endOf(last.value));
  }
  const indent = text.slice(lineStart(text, startOf(last.key)), startOf(last.key));
  const at = blockEnd(text, startOf(last.key));
  return text.slice(0, at).replace(/(?<!\n)$/, '\n') + blockOf(entries, indent) + text.slice(at);
}

export function withStackSetting(text: string, key: string, value: number): string {
  const put = (from: number, to: number, part: string): string => text.slice(0, from) + part + text.slice(to);
  const root = read(text).contents as YAMLMap;
  const stack = root.get('stack', true) as unknown;
  if (isMap(stack)) {
    const old = stack.items.find((pair) => isNamed(pair.key, key));
    if (old) return put(endOf(old.key), endOf(old.value), `: ${value}`);
    const at = startOf(stack);
    if (stack.flow) return put(at + 1, at + 1, `"${key}": ${value}${stack.items.length > 0 ? ', ' : ''}`);
    return put(at, at, `${key}: ${value}\n${text.slice(lineStart(text, at), at)}`);
  }
  if (stack) return put(startOf(stack), endOf(stack), ` { ${key}: ${value} } `);
  if (root.flow) return put(startOf(root) + 1, startOf(root) + 1, `"stack": { "${key}": ${value} }, `);
  return `${text.replace(/(?<!\n)$/, '\n')}\nstack:\n  ${key}: ${value}\n`;
}

/** An item with its comma, or with its lines. */
function spanOf(text: string, isFlow: boolean | undefined, from: number, to: number): Span {
  if (!isFlow)
    return [
      lineStart(text, from),
      blockEnd(text, text.lastIndexOf('\n', from) + 1 + text.slice(lineStart(text, from)).search(/\S/)),
    ];
  const after = /^\s*,\s*/.exec(text.slice(to, to + 200))?.[0];
  return after
    ? [from, to + after.length]
    : [from - (/,\s*$/.exec(text.slice(Math.max(0, from - 200), from))?.[0].length ?? 0), to];
}

/** The next thing to cut from the triggers: a name, or a trigger that has nothing else to guard. */
function nextCut(
  text: string,
  triggers: unknown,
  names: Record<'accounts' | 'groups', Set<string>>,
): Span | undefined {
  if (!isSeq(triggers)) return undefined;

  for (const trigger of triggers.items.filter(isMap)) {
    const lists = Object.entries(names).map(([key, lost]) => {
      const list = trigger.items.find((item) => isNamed(item.key, key));
      const items = isSeq(list?.value) ? list.value.items : [list?.value].filter(isNode);
      return { list, items, item: items.find((node) => isAmong(node, lost)) };
    });
    const { list, items = [], item } = lists.find((found) => found.item) ?? {};
    if (!list) continue;
    if (lists.flatMap((found) => found.items).length === 1)
      return spanOf(text, triggers.flow, startOf(trigger), endOf(trigger));
    if (isSeq(list.value) && (items.length > 1 || list.value.flow))
      return spanOf(text, list.value.flow, startOf(item), endOf(item));
    return [startOf(isSeq(list.value) ? list.value : item), endOf(item)];
  }
  return undefined;
}

/** From the last to the first, so that no cut moves another. */
function withoutEntries(text: string, names: Set<string>): string {
  const accounts = read(text).get('accounts', true);
  if (!isMap(accounts)) return text;

  return accounts.items
    .filter(({ key }) => isAmong(key, names))
    .reduceRight(
      (rest, { key, value }) => cut(rest, spanOf(rest, accounts.flow, startOf(key), endOf(value))),
      text,
    );
}

/** `lostGroups` are those that have no other account. */
export function withoutAccounts(text: string, names: string[], lostGroups: string[]): string {
  const lost = { accounts: new Set(names), groups: new Set(lostGroups) };
  let rest = withoutEntries(text, lost.accounts);
  for (let span; (span = nextCut(rest, read(rest).get('triggers', true), lost));) rest = cut(rest, span);
  return rest;
}
