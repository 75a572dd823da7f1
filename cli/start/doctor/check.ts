import { failed } from '../../../lib/ledger/report.ts';
import { groupBy } from '../../../lib/util/lists.ts';
import { listNames } from '../../../lib/util/text.ts';

export interface CheckResult {
  check: string;
  status: 'ok' | 'warning' | 'failed';
  detail: string;
  cure?: string;
  /** What a function found, as in its reports. */
  code?: string;
  /** All the accounts that the detail is about, of which it names a few. */
  accounts?: string[];
  /** A warning of something that the user may have chosen to do without. */
  isAdvice?: boolean;
}

export const explainCheck = ({ detail, cure }: CheckResult): string =>
  cure ? `${detail.replace(/\.?$/, '.')} ${cure}` : detail;

/** A check that cannot run stops no other. It has failed, unless it only looks for trouble that few have. */
export async function runCheck(
  check: string,
  look: () => Promise<CheckResult[]>,
  status: CheckResult['status'] = 'failed',
): Promise<CheckResult[]> {
  try {
    return await look();
  } catch (error) {
    const { error: detail, cure } = failed(check, error);
    return [{ check, status, detail, cure }];
  }
}

const MAX_APART = 3;

/** Findings that differ only in their names, keys and secrets become one, with the first as its example. */
export function grouped(findings: CheckResult[]): CheckResult[] {
  const kindOf = ({ check, status, detail }: CheckResult): string =>
    [check.split(' ')[0], status, detail.replace(/\S*[/@]\S*|\S*\d\S*/g, '')].join();
  return [...groupBy(findings, kindOf).values()].flatMap((alike) => {
    const [first] = alike;
    if (alike.length <= MAX_APART) return alike;
    const names = alike.map(({ check }) => check.slice(check.indexOf(' ') + 1));
    const detail = `${alike.length} alike (${listNames(names)}; --json has each). The first: ${first.detail}`;
    return [{ ...first, check: first.check.split(' ')[0] ?? '', detail }];
  });
}
