// What the policy leaves out. None of it is a fault, so none fails `doctor`.
import type { Policy } from '../../../lib/policy/policy.ts';
import { listNames } from '../../../lib/util/text.ts';
import { explainCheck, type CheckResult } from './check.ts';

function lacking({ accounts }: Policy, isLacking: (account: Policy['accounts'][number]) => unknown): string {
  return listNames(
    accounts.filter((account) => account.secret && isLacking(account)).map(({ name }) => name),
  );
}

/** The most useful first. */
export function moreProtection(policy: Policy, findings: CheckResult[]): string[] {
  const keyless = lacking(policy, ({ allowedIps }) => !allowedIps);
  const unrenewed = lacking(policy, (one) => one.allowedIps && !one.rotateAfterDays && !one.expiresAfterDays);
  return [
    keyless &&
      `No new key can be made for ${keyless} after a lockdown. Set allowedIps in the policy, and deploy.`,
    ...findings.filter(({ isAdvice }) => isAdvice).map(explainCheck),
    !policy.notifications.channels?.length &&
      'E-mail wakes nobody at night. Add chat or a pager: `noon-lockdown manual notifications`.',
    unrenewed &&
      `The key of ${unrenewed} is never replaced. Once the application takes up new keys, set rotateAfterDays in the policy, and deploy.`,
  ].flatMap((advice) => advice || []);
}
