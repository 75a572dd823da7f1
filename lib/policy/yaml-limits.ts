// The yaml library has no limit on size, and its tree takes about a kilobyte for each value.
import { CST, Lexer, Parser, type LineCounter } from 'yaml';
import { PolicyError } from './policy-error.ts';

export const MAX_LINES = 1_000_000;
export const MAX_VALUES = 1_000_000;
export const MAX_NESTING = 32;
const MAX_ITEMS = 100_000;
const MAX_QUOTED_LENGTH = 100_000;

export const TOO_LARGE_CURE = 'Check that this is the right file, or split it into stages';

const VALUE_STARTS = new Set<CST.TokenType | null>([
  'scalar',
  'single-quoted-scalar',
  'double-quoted-scalar',
  'alias',
  'flow-seq-start',
  'flow-map-start',
]);

/** The limit on lines covers these. */
const LAYOUT = new Set<CST.TokenType | null>(['space', 'newline', 'comment']);

/** Counts without building anything. */
function excessInText(text: string): string | undefined {
  let values = 0;
  const marks = new Map<CST.TokenType | null, number>();
  for (const lexeme of new Lexer().lex(text)) {
    const type = CST.tokenType(lexeme);
    if (VALUE_STARTS.has(type)) values++;
    else if (!LAYOUT.has(type)) {
      const count = (marks.get(type) ?? 0) + 1;
      if (count > values + MAX_ITEMS) return `has more than ${MAX_ITEMS} commas or other marks with no value`;
      marks.set(type, count);
    }

    if (values > MAX_VALUES) return `has more than ${MAX_VALUES} values`;
  }
  return undefined;
}

function excessInParser({ stack }: Parser): string | undefined {
  if (stack.length > MAX_NESTING) return `is nested deeper than ${MAX_NESTING} levels`;

  const open = stack.at(-1);
  if (CST.isCollection(open) && open.items.length > MAX_ITEMS)
    return `has a list or a map of more than ${MAX_ITEMS} items`;
  // Each bad escape in it would become an error of its own.
  if (open?.type === 'double-quoted-scalar' && open.source.length > MAX_QUOTED_LENGTH)
    return `has more than ${MAX_QUOTED_LENGTH} characters in one pair of quotes`;
  return undefined;
}

/** The parser's tokens. It throws as soon as the text proves too large. */
export function* boundedTokens(text: string, lines: LineCounter): Generator<CST.Token> {
  const refusal = (line: number, cause: string): PolicyError =>
    new PolicyError([{ line, message: `${cause}. ${TOO_LARGE_CURE}` }]);

  const excessAtStart = excessInText(text);
  if (excessAtStart) throw refusal(1, excessAtStart);

  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);

    const excess = excessInParser(parser);
    if (excess) throw refusal(lines.linePos(parser.offset).line, excess);
  }
  yield* parser.end();
}
