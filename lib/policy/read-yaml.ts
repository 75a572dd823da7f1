import {
  Composer,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  visit,
  type Alias,
  type Document,
  type Node,
  type Pair,
  type YAMLMap,
} from 'yaml';
import { suggestion } from '../util/text.ts';
import type { Shape } from './json-schema.ts';
import { NO_POLICY_CURE, PolicyError, type LocatedIssue, type Path } from './policy-error.ts';
import { boundedTokens, MAX_NESTING, MAX_VALUES, TOO_LARGE_CURE } from './yaml-limits.ts';

const MAX_SUGGESTIONS = 200;
const BOOLEANS = new Map([
  ['true', true],
  ['yes', true],
  ['false', false],
  ['no', false],
]);

function parseDocument(text: string, lines: LineCounter): Document {
  // failsafe keeps every value as typed: the account 007 is not the number 7.
  // The library's own duplicate check is quadratic in the number of accounts.
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false });
  const documents = [...composer.compose(boundedTokens(text, lines), true)];
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  const issues = documents
    .flatMap((document) => document.errors)
    .map(({ code, pos }) => ({
      line: lineAt(pos[0]),
      // The library's messages may quote the file, which could be a key given by mistake.
      message: `is not valid YAML (${code.toLowerCase().replaceAll('_', ' ')}). Indent with spaces, and check colons, quotes and brackets`,
    }));
  const filled = documents.filter(({ contents }) => contents && !(isScalar(contents) && !contents.value));
  if (filled[1])
    issues.push({ line: lineAt(filled[1].range[0]), message: 'starts a second document. Keep to one' });
  if (issues.length > 0) throw new PolicyError(issues);
  if (!filled[0]) throw new PolicyError([{ line: 1, message: `is empty. ${NO_POLICY_CURE}` }]);
  return filled[0];
}

/**
 * Turns YAML into the values that the schema expects, and remembers the line of each. The library resolves aliases
 * and merges only in `toJS`, which drops the lines and is quadratic in the number of aliases.
 */
export class YamlReader {
  readonly issues: LocatedIssue[] = [];
  private readonly lines = new LineCounter();
  private readonly lineOfPath = new Map<string, number>();
  private readonly aliased = new Map<Alias, Node | undefined>();
  private values = 0;

  read(text: string, shape: Shape): unknown {
    const document = parseDocument(text, this.lines);
    const anchors = new Map<string, Node>();
    visit(document, {
      Node: (_key, node) => {
        if (isAlias(node)) this.aliased.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
    return this.convert(document.contents, shape, []);
  }

  /** The line of the value, or of the nearest thing around it that was written. */
  lineOf(path: Path): number {
    return this.lineOfPath.get(path.join('\n')) ?? (path.length > 0 ? this.lineOf(path.slice(0, -1)) : 1);
  }

  private lineOfNode(node: unknown): number {
    return this.lines.linePos((node as Node | null)?.range?.[0] ?? 0).line;
  }

  private resolve(node: unknown): unknown {
    const refuse = (message: string): never => {
      throw new PolicyError([{ line: this.lineOfNode(node), message }]);
    };
    if (++this.values > MAX_VALUES) refuse(`expands to more than ${MAX_VALUES} values. ${TOO_LARGE_CURE}`);
    if (!isAlias(node)) return node;
    return (
      this.aliased.get(node) ?? refuse('uses an anchor that is not defined. Quote a value that starts with *')
    );
  }

  private convert(written: unknown, shape: Shape, path: Path): unknown {
    const node = this.resolve(written);
    if (
      node === null ||
      (isScalar(node) && node.type === 'PLAIN' && /^(|~|null)$/i.test(String(node.value)))
    ) {
      return undefined;
    }
    if (shape.type === 'array') {
      return (isSeq(node) ? node.items : [node]).map((item, index) => {
        this.lineOfPath.set([...path, index].join('\n'), this.lineOfNode(item));
        return this.convert(item, shape.items ?? {}, [...path, index]);
      });
    }
    if (isMap(node)) return shape.type === 'object' ? this.convertMap(node, shape, path) : {};
    if (!isScalar(node)) return [];
    const text = String(node.value).trim();
    if (shape.type === 'boolean') return BOOLEANS.get(text.toLowerCase()) ?? text;
    const numeric = shape.type === 'integer' || shape.type === 'number';
    return numeric && /^-?\d+(\.\d{1,2})?$/.test(text) ? Number(text) : text;
  }

  private convertMap(map: YAMLMap, shape: Shape, path: Path): Record<string, unknown> {
    const entries: [string, unknown][] = [];
    for (const [key, pair] of this.pairs(map, path, 0)) {
      const line = this.lineOfNode(pair.key);
      const known = Object.keys(shape.properties ?? {});
      const inner = known.includes(key) ? shape.properties?.[key] : shape.additionalProperties;
      if (typeof inner !== 'object' || key === '__proto__') {
        const hint = this.issues.length < MAX_SUGGESTIONS ? suggestion(key, known) : '';
        const message = `is not a known key.${hint || ` Known here: ${known.join(', ')}`}`;
        this.issues.push({ line, path: [...path, key], message });
        continue;
      }
      this.lineOfPath.set([...path, key].join('\n'), line);
      entries.push([key, this.convert(pair.value, inner, [...path, key])]);
    }
    return Object.fromEntries(entries);
  }

  /** A map's pairs by key, with those merged in by `<<` beneath its own. */
  private pairs(map: YAMLMap, path: Path, depth: number): Map<string, Pair> {
    const own = new Map<string, Pair>();
    const merged = new Map<string, Pair>();
    for (const pair of map.items) {
      const keyNode = this.resolve(pair.key);
      const key = isScalar(keyNode) ? String(keyNode.value).trim() : '';
      const earlier = own.get(key);
      if (earlier) {
        const message = `is given twice, first on line ${this.lineOfNode(earlier.key)}. Remove or rename one`;
        this.issues.push({ line: this.lineOfNode(pair.key), path: [...path, key], message });
      } else if (key === '<<') {
        const value = this.resolve(pair.value);
        for (const source of (isSeq(value) ? value.items : [value]).map((item) => this.resolve(item))) {
          if (!isMap(source) || depth > MAX_NESTING) {
            throw new PolicyError([
              { line: this.lineOfNode(pair.key), message: 'must merge (<<) another map' },
            ]);
          }
          for (const [name, inner] of this.pairs(source, path, depth + 1)) {
            if (!merged.has(name)) merged.set(name, inner);
          }
        }
      } else own.set(key, pair);
    }
    return merged.size > 0 ? new Map([...merged, ...own]) : own;
  }
}
