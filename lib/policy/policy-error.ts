import { Problem } from '../core/problem.ts';
import { count, plainText } from '../core/text.ts';

export type Path = readonly (string | number)[];

export interface Finding {
  line: number;
  path?: Path;
  message: string;
}

const MAX_SHOWN = 100;

export function describeFinding({ line, path, message }: Finding): string {
  const subject = path?.length ? path.map((part) => plainText(String(part), 64)).join('.') : 'the policy';
  return `line ${line}: ${subject} ${plainText(message, 500)}`;
}

export class PolicyError extends Problem {
  readonly lines: string[];

  constructor(readonly findings: Finding[]) {
    const lines = findings
      .toSorted((a, b) => a.line - b.line)
      .slice(0, MAX_SHOWN)
      .map(describeFinding);
    const shown = findings.length > MAX_SHOWN ? `; the first ${MAX_SHOWN}` : '';
    const heading = `The policy has ${count(findings.length, 'problem')}${shown}:`;
    super('bad-policy', [heading, ...lines].join('\n  '), 'Correct them, then run `noon-lockdown check`.');
    this.lines = lines;
  }
}
