// What only the user can do once `setup` has finished.
import { count, plainText } from '../../lib/core/text.ts';
import { DAY } from '../../lib/core/time.ts';
import { isAnywhere } from '../../lib/policy/addresses.ts';
import type { Account } from '../../lib/policy/policy.ts';
import type { DeployedStack } from '../deployed-stack.ts';
import { explainCheck, type CheckResult } from '../doctor/check.ts';
import type { Hosting } from './application.ts';

export interface Guarded {
  stack: DeployedStack;
  account: Account;
  /** When the application's key was made. */
  keySince?: number;
  keyFile: string;
  hosting: Hosting;
  findings: CheckResult[];
}

/** A probe that passes may still warn of how Noon treats sessions. */
export const isPassedProbe = ({ check, status }: CheckResult): boolean =>
  check.startsWith('probe') && status !== 'failed';

/** A key's age counts from when Noon made it, so an old one is replaced at once. */
function renewalWarning(
  { rotateAfterDays, expiresAfterDays, allowedIps }: Account,
  keySince = Date.now(),
): string[] {
  if (!rotateAfterDays) {
    const expiring = `A key from \`reissue\` expires after ${count(expiresAfterDays ?? 0, 'day')}, so it is replaced before then. Keep this running.`;
    return isAnywhere(allowedIps) ? [expiring] : [];
  }
  const daysLeft = Math.floor(rotateAfterDays - 1 - (Date.now() - keySince) / DAY);
  const when = daysLeft > 0 ? `in about ${count(daysLeft, 'day')}` : 'TODAY, since it is old';
  return [`The key in use is replaced ${when}, and stops working a day later. Have this running by then.`];
}

export function leftToDo({ stack, account, keySince, keyFile, hosting, findings }: Guarded): string[] {
  const mending = findings
    .filter((finding) => finding.status !== 'ok' && !finding.isAdvice && !isPassedProbe(finding))
    .map((finding) =>
      finding.check === 'notifications'
        ? explainCheck(finding)
        : `${finding.check}: ${explainCheck(finding)}`,
    );
  if (!account.secret) return mending;
  const uptake = [
    hosting.instructions(`--secret ${account.secret} --region ${stack.info.region}`),
    ...renewalWarning(account, keySince),
    'For those rights, and for other hosts, see `noon-lockdown manual applications`.',
  ];
  const file = keyFile === '-' ? 'the key file' : plainText(keyFile);
  return [
    ...mending,
    uptake.join('\n'),
    `Once that works, delete ${file}. An application that keeps the old key stays down after a lockdown.`,
  ];
}
