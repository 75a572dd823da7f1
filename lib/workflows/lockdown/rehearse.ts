import pMap from 'p-map';
import type { Result } from '../../core/report.ts';
import { isCovered } from '../../core/row.ts';
import { groupBy } from '../../core/lists.ts';
import { SECOND } from '../../core/time.ts';
import { isSameAccount, type Target } from '../../noon/session.ts';
import { describeTarget, responderId, responderOf } from '../../policy/policy.ts';
import { makeEntry, untold, type Ending, type Run } from '../run.ts';
import { withTimeout } from '../with-timeout.ts';
import { duplicateOf, nextKeyFor } from './conclude.ts';
import type { Aim } from './contain.ts';
import { locateResponder } from './locate-responder.ts';

/** A person may be waiting to confirm, and the details are not worth a longer wait. */
const PATIENCE_MS = 2 * SECOND;

async function locateResponders(run: Run, aims: Aim[]): Promise<Map<string, Target>> {
  const budget = { deadline: Math.min(run.deadline, run.clock.now() + PATIENCE_MS) };
  const groups = groupBy(
    aims.map((aim) => aim.account),
    (account) => responderId(responderOf(run.policy, account)),
  );
  const located = await pMap(
    groups,
    async ([id, accounts]) =>
      [
        id,
        await locateResponder(run.responder(responderOf(run.policy, accounts[0])), accounts, budget),
      ] as const,
    { concurrency: run.policy.lockdown.concurrency },
  );
  return new Map(located);
}

/** Says what a lockdown would do. It removes nothing and leaves no mark that a real one would heed. */
export async function rehearse(run: Run, aims: (Aim & { tellPeople: boolean })[]): Promise<Ending[]> {
  if (aims.length === 0) return [];
  const reading = run.ledger.readMany(aims.map((aim) => aim.account.name));
  const [rows, identities] = await Promise.all([
    withTimeout(run.clock, PATIENCE_MS + aims.length, reading).catch(() => undefined),
    locateResponders(run, aims),
  ]);
  return aims.map(({ account, incident, tellPeople }) => {
    const row = rows?.get(account.name);
    if (row && isCovered(row, incident)) return untold(incident, duplicateOf(account.name, row));
    const identity = identities.get(responderId(responderOf(run.policy, account))) ?? {};
    const result: Result = {
      account: account.name,
      outcome: 'would-revoke',
      target: describeTarget(account),
      reissue: nextKeyFor(account, run.clock.now()),
      holdsResponder: isSameAccount(identity, account),
    };
    return {
      incident,
      result,
      tell: tellPeople ? [makeEntry(run, { action: 'lockdown', incident }, result)] : [],
    };
  });
}
