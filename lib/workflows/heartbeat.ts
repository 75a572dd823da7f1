import pMap from 'p-map';
import type { Incident } from '../core/incident.ts';
import { failed } from '../core/problem.ts';
import { NO_ACCOUNT } from '../core/report.ts';
import { isReminderDue, responderRowName, withReminded, type Row } from '../core/row.ts';
import { HOUR } from '../core/time.ts';
import { allResponders, type ResponderPolicy } from '../policy/policy.ts';
import { healResponder } from './keys/restore-responder.ts';
import { updateRow } from './rows.ts';
import { makeEntry, told, untold, type Ending, type Run } from './run.ts';

const REPEAT_AFTER_MS = 6 * HOUR;

/** A broken responder is told at once, then now and again, not at every beat. */
async function isNews(run: Run, name: string): Promise<boolean> {
  const now = run.clock.now();
  try {
    const row = await run.ledger.read(name);
    if (!isReminderDue(row, 'heartbeat', now, REPEAT_AFTER_MS)) return false;
    return (await run.ledger.write(withReminded(row, 'heartbeat', now))) !== undefined;
  } catch {
    return true;
  }
}

async function beat(run: Run, policy: ResponderPolicy, incident: Incident): Promise<Ending> {
  const account = responderRowName(policy.secret);
  const cause = { action: 'heartbeat', incident } as const;
  let ending: Ending;
  try {
    const healed = await healResponder(run, policy, cause);
    if (healed === 'under-way')
      return untold(incident, {
        account,
        outcome: 'postponed',
        reason: 'Its own account is being locked down.',
      });
    if (!healed) {
      const responder = run.responder(policy);
      await responder.logInAfresh(run);
      // Asked now, so that a lockdown on this warm instance need not ask.
      const identity = await responder.identify({ budget: run });
      const remember = (row: Row): Row =>
        row.identity?.userCode === identity.userCode ? row : { ...row, identity };
      await updateRow(run.ledger, account, remember).catch(() => undefined);
      return untold(incident, {
        account,
        outcome: 'healthy',
        reason: `Logged in as ${identity.channelIdentifier}.`,
      });
    }
    ending = told(healed);
  } catch (error) {
    ending = told(makeEntry(run, cause, failed(account, error)));
  }
  const { result } = ending;
  // A passing fault is left to the alarm on missing heartbeats, which waits for several.
  const isWorthTelling = result.outcome !== 'failed' || (!result.retryable && (await isNews(run, account)));
  return isWorthTelling ? ending : untold(incident, result);
}

/** Proves that a lockdown could run now, and keeps its sessions and connections warm. */
export async function heartbeat(run: Run, incident: Incident): Promise<Ending[]> {
  const [endings, ledgerFailure] = await Promise.all([
    pMap(allResponders(run.policy), (responder) => beat(run, responder, incident), { concurrency: 16 }),
    run.ledger.read(NO_ACCOUNT).then(
      () => undefined,
      (error: unknown) => failed(NO_ACCOUNT, error),
    ),
  ]);
  if (ledgerFailure) endings.push(untold(incident, ledgerFailure));
  if (endings.every(({ result }) => result.outcome !== 'failed')) run.log.count('Heartbeat', 1);
  return endings;
}
