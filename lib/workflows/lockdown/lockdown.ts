import type { Order } from '../../core/incident.ts';
import { NO_ACCOUNT } from '../../core/report.ts';
import { count } from '../../core/text.ts';
import { resolveAccounts } from '../resolve-accounts.ts';
import { makeEntry, type Ending, type Run } from '../run.ts';
import { contain, type Aim } from './contain.ts';
import { rehearse } from './rehearse.ts';

/** Past one window of Noon's rate limit the digest is minutes away, so people hear at the start too. */
async function warnOfLongRun(run: Run, aims: Aim[], hop: number): Promise<void> {
  if (hop > 0 || !aims[0] || aims.length <= run.policy.noon.requestsPerMinute) return;
  const reason = `A lockdown of ${count(aims.length, 'account')} has begun, at the pace of Noon's rate limit. A digest follows.`;
  const cause = { action: 'lockdown', incident: aims[0].incident } as const;
  await run
    .notify([makeEntry(run, cause, { account: NO_ACCOUNT, outcome: 'continued', reason })])
    .catch(() => undefined);
}

/** Carries out the orders of one event. The caller announces the endings. */
export async function lockdown(run: Run, orders: Order[], hop = 0): Promise<Ending[]> {
  // Where two triggers name one account for one incident, the one that enforces wins.
  const ranked = orders.toSorted((a, b) => Number(b.mode === 'enforce') - Number(a.mode === 'enforce'));
  const { found, unknown } = resolveAccounts(run, 'lockdown', ranked);
  const aims = found.map(({ account, work }) => ({ account, incident: work.incident, mode: work.mode }));
  const real = aims.filter(({ mode }) => mode === 'enforce');
  const dry = aims
    .filter(({ mode }) => mode !== 'enforce')
    .map((aim) => ({ ...aim, tellPeople: aim.mode === 'observe' }));
  const [contained, rehearsed] = await Promise.all([
    contain(run, real, hop),
    rehearse(run, dry),
    warnOfLongRun(run, real, hop),
  ]);
  return [...contained, ...rehearsed, ...unknown];
}
