import { Problem } from '../util/problem.ts';
import { count, foldAlike, plainText } from '../util/text.ts';

export type Path = readonly (string | number)[];

/** Something that is wrong, or doubtful, at a path in the policy. */
export interface PolicyIssue {
  path: Path;
  message: string;
  /** A warning that only says what the writer has chosen to do without. */
  isChoice?: boolean;
  /** Sets warnings apart that are alike, where their messages differ. */
  kind?: string;
}

/** A syntax error has a line and no path. */
export interface LocatedIssue extends Partial<PolicyIssue> {
  line: number;
  message: string;
}

/** A new policy would replace the deployed one, and every account in that. */
export const NO_POLICY_CURE =
  'Run it in the folder that has your policy, or get the deployed one with `noon-lockdown policy > lockdown.yml`. Only if nothing is deployed yet, start with `noon-lockdown setup`.';

const MAX_SHOWN = 100;

function describeIssue({ line, path, message }: LocatedIssue): string {
  const subject = path?.length ? path.map((part) => plainText(String(part), 64)).join('.') : 'the policy';
  return `line ${line}: ${subject} ${plainText(message, 500)}`;
}

/** One that holds for many accounts or triggers takes one line. */
export function describeWarnings(warnings: LocatedIssue[]): string[] {
  return foldAlike(
    warnings.map((warning) => {
      const [section, name = ''] = warning.path ?? [];
      const kind = `${section} ${warning.kind ?? warning.message}`;
      return {
        kind,
        name: section === 'triggers' ? `line ${warning.line}` : String(name),
        text: describeIssue(warning),
      };
    }),
  );
}

export class PolicyError extends Problem {
  readonly lines: string[];

  constructor(readonly issues: LocatedIssue[]) {
    const lines = issues
      .toSorted((a, b) => a.line - b.line)
      .slice(0, MAX_SHOWN)
      .map(describeIssue);
    const shown = issues.length > MAX_SHOWN ? `; the first ${MAX_SHOWN}` : '';
    const heading = `The policy has ${count(issues.length, 'problem')}${shown}:`;
    super('bad-policy', [heading, ...lines].join('\n  '), 'Correct them, then run `noon-lockdown check`.');
    this.lines = lines;
  }
}
