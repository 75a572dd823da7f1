// What the policy itself leaves unguarded.
import type { Row } from '../../../lib/ledger/row-schema.ts';
import { isKeptEmpty } from '../../../lib/ledger/row.ts';
import { hasAccessEnded } from '../../../lib/policy/policy.ts';
import { count, listNames } from '../../../lib/util/text.ts';
import type { DeployedStack } from '../../shared/deployed-stack.ts';
import { driftOf, localPolicy } from '../../shared/local-policy.ts';
import type { CheckResult } from './check.ts';

export function checkModes({ policy: { triggers } }: DeployedStack): CheckResult[] {
  const observing = triggers.filter(({ mode }) => mode === 'observe').length;
  if (triggers.length > 0 && observing === 0) return [];
  const [detail, cure] =
    observing > 0
      ? [
          `${observing} of ${count(triggers.length, 'trigger')} can only observe, and would revoke nothing.`,
          'Once you trust one, give it `mode: enforce` in the policy, and deploy.',
        ]
      : [
          'Only a person can lock an account.',
          "To have an alarm, or a stranger's read of its secret, do so too, add a trigger: `noon-lockdown manual triggers`.",
        ];
  return [{ check: 'triggers', status: 'warning', isAdvice: true, detail, cure }];
}

export async function checkLocalPolicy(stack: DeployedStack): Promise<CheckResult[]> {
  const detail = driftOf(await localPolicy(), stack.policy);
  return detail
    ? [{ check: 'policy', status: 'warning', detail, cure: 'See how with `noon-lockdown deploy --dry-run`.' }]
    : [];
}

/** No fault of the kill switch, but nobody should take a green report for a shop that is up. */
export async function checkLocks({ policy, ledger }: DeployedStack): Promise<CheckResult[]> {
  const rows = await ledger.readMany(
    policy.accounts.flatMap((one) => (hasAccessEnded(one, Date.now()) ? [] : one.name)),
  );
  const locked = [...rows.values()].filter(({ status }) => status === 'locked');
  const warning = (some: Row[], what: string, cure: string): CheckResult[] => {
    const accounts = some.map(({ name }) => name);
    return some.length > 0
      ? [{ check: 'locks', status: 'warning', detail: `${what}: ${listNames(accounts)}.`, cure, accounts }]
      : [];
  };
  const unkept = policy.lockdown.keepEmpty === false ? [] : locked.filter((row) => !isKeptEmpty(policy, row));
  return [
    ...warning(
      locked,
      'Locked, and so down',
      'Once the leak is closed, run `noon-lockdown reissue ACCOUNT`.',
    ),
    ...warning(
      unkept,
      'Locked, and not kept empty',
      'Unless it is at work again, run `noon-lockdown lock ACCOUNT`.',
    ),
  ];
}

/** Noon has no call that looks an account up, so only a key shows that an identifier is right. */
export function checkUnverified({ policy }: DeployedStack): CheckResult[] {
  const accounts = policy.accounts.filter(({ secret }) => !secret).map(({ name }) => name);
  if (accounts.length === 0) return [];
  const detail = `Could not verify the identifier of ${count(accounts.length, 'account')} with no secret: ${listNames(accounts)}.`;
  return [
    {
      check: 'identifiers',
      status: 'warning',
      detail,
      cure: 'Compare them with the portal, or give each a secret and enrol its key.',
      accounts,
    },
  ];
}

export function checkKeepEmpty({ policy }: DeployedStack): CheckResult[] {
  if (policy.lockdown.keepEmpty !== false) return [];
  return [
    {
      check: 'keepEmpty',
      status: 'warning',
      isAdvice: true,
      detail: "keepEmpty is off, so nothing removes a key that a thief's session makes in a locked account.",
      cure: 'Take `keepEmpty: false` out of the policy, and deploy. First `unlock` any locked account that is at work again.',
    },
  ];
}
