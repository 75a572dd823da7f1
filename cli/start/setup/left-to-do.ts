// What only the user can do once `setup` has finished.
import type { Account } from '../../../lib/policy/policy.ts';
import { NOTICE_DAYS, replacesKeys } from '../../../lib/sweep/plan-keys.rules.ts';
import { count, plainText } from '../../../lib/util/text.ts';
import { DAY } from '../../../lib/util/time.ts';
import type { DeployedStack } from '../../shared/deployed-stack.ts';
import { explainCheck, type CheckResult } from '../doctor/check.ts';
import type { Hosting } from './application.ts';

export interface Guarded {
  stack: DeployedStack;
  account: Account;
  /** When the application's key was made. */
  keySince?: number;
  keyFile: string;
  /** The account's secret holds the file's key. */
  isStored: boolean;
  hosting: Hosting;
  findings: CheckResult[];
}

/** A probe that passes may still warn of how Noon treats sessions. */
export const isPassedProbe = ({ check, status }: CheckResult): boolean =>
  check.startsWith('probe') && status !== 'failed';

/** A key's age counts from when Noon made it, so an old one is replaced at once. */
function renewalWarning(account: Account, isUnrestricted: boolean, keySince = Date.now()): string[] {
  const { rotateAfterDays = Infinity, expiresAfterDays } = account;
  if (!replacesKeys(account)) return [];
  const daysOfAge = Math.floor(rotateAfterDays - 1 - (Date.now() - keySince) / DAY);
  const daysLeft = Math.min(daysOfAge, isUnrestricted ? NOTICE_DAYS - 1 : Infinity);
  if (daysLeft === Infinity)
    return [
      `A key expires after ${count(expiresAfterDays ?? 0, 'day')}, so it is replaced before then. Keep this running.`,
    ];
  const when = daysLeft > 0 ? `in about ${count(daysLeft, 'day')}` : 'TODAY, since it is old';
  return [`The key in use is replaced ${when}, and stops working a day later. Have this running by then.`];
}

export function leftToDo({
  stack,
  account,
  keySince,
  keyFile,
  isStored,
  hosting,
  findings,
}: Guarded): string[] {
  const unrestricted = findings.find(
    ({ check, code }) => code === 'unrestricted-key' && check.endsWith(` ${account.name}`),
  );
  const mending = findings
    .filter((finding) => finding.status !== 'ok' && !finding.isAdvice && !isPassedProbe(finding))
    .filter(({ code }) => code !== 'unrestricted-key')
    .map((finding) =>
      finding.check === 'notifications'
        ? explainCheck(finding)
        : `${finding.check}: ${explainCheck(finding)}`,
    );
  if (!account.secret) return mending;
  const uptake = [
    hosting.instructions(`--secret ${account.secret} --region ${stack.info.region}`),
    ...renewalWarning(account, unrestricted !== undefined, keySince),
    'For those rights, and for other hosts, see `noon-lockdown manual applications`.',
  ];
  const file = keyFile === '-' ? 'the key file' : plainText(keyFile);
  return [
    ...mending,
    uptake.join('\n'),
    ...(unrestricted ? [unrestricted.detail] : []),
    isStored
      ? `Once that works, delete ${file}. An application that keeps the old key stays down after a lockdown.`
      : `The key in ${file} is in no secret. If nothing uses it, delete it in the portal, and then the file.`,
  ];
}
