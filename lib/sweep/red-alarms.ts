import type { Alarms, RedAlarm } from '../aws/alarms.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import { fits, parseAlarmArn, selectNames, type Policy, type Trigger } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { groupBy } from '../util/lists.ts';
import { MINUTE } from '../util/time.ts';

/** Time for an alarm to turn green once the misuse has stopped, or for its lockdown to arrive. */
const GRACE_MS = 30 * MINUTE;

function accountsGuardedBy(alarm: RedAlarm, trigger: Trigger, policy: Policy): string[] {
  const listed = selectNames(policy, trigger);
  if (!trigger.accountFrom) return listed;
  // A multi-series alarm has no dimensions here. Each of its series fires by itself, whatever the others do.
  const named = alarm.dimensions?.filter(({ name }) => name === trigger.accountFrom) ?? [];
  return listed.filter((account) => named.some(({ value }) => value === account));
}

/** Adds the red alarms that guard each unlocked account. They cannot fire again. `home` is `region:account`. */
export async function withRedAlarms(
  run: Run,
  alarms: Alarms,
  home: string,
  allFacts: Facts[],
): Promise<Facts[]> {
  const now = run.clock.now();
  const isBack = ({ row }: Facts): boolean =>
    row.status === 'active' && now - (row.unlockedAt ?? Infinity) >= GRACE_MS;
  if (!allFacts.some(isBack)) return allFacts;
  const [region = '', owner] = home.split(':');
  const watched = run.policy.triggers.flatMap((trigger) => {
    if (!trigger.alarm || trigger.mode !== 'enforce') return [];
    const origin = parseAlarmArn(trigger.alarm) ?? { name: trigger.alarm, region, owner };
    // We cannot look into another AWS account.
    return origin.owner === owner ? { ...origin, trigger } : [];
  });
  const red: { account: string; alarm: string }[] = [];
  for (const [where, there] of groupBy(watched, (one) => one.region)) {
    const found = (await alarms.listRed(where)).filter(({ since = 0 }) => now - since >= GRACE_MS);
    for (const { name, trigger } of there)
      for (const alarm of found.filter((one) => fits(name, one.name)))
        for (const account of accountsGuardedBy(alarm, trigger, run.policy))
          red.push({ account, alarm: alarm.name });
  }
  const byAccount = groupBy(red, ({ account }) => account);
  return allFacts.map((facts) =>
    isBack(facts)
      ? { ...facts, redAlarms: (byAccount.get(facts.name) ?? []).map(({ alarm }) => alarm) }
      : facts,
  );
}
