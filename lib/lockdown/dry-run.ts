import { randomUUID } from 'node:crypto';
import pMap from 'p-map';
import { ledgerFacts } from '../keys/gather.ts';
import type { Row } from '../ledger/row-schema.ts';
import { recordDecision } from '../ledger/update.ts';
import { keyHolderOf } from '../policy/managed-secret.ts';
import { responderId, responderOf } from '../policy/policy.ts';
import type { AccountOrder } from '../run/resolve-accounts.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { withTimeout } from '../util/clock.ts';
import { isSameAccount, type Identity } from '../util/identity.ts';
import { groupBy } from '../util/lists.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { decideDryRun } from './dry-run.rules.ts';
import { locateResponder } from './locate-responder.ts';
import { workResultOf } from './record.ts';

/** A person may be waiting to confirm, and the details are not worth a longer wait. */
const TIMEOUT_MS = 2 * SECOND;

async function locateResponders(run: Run, asked: AccountOrder[]): Promise<Map<string, Identity>> {
  const budget = { deadline: Math.min(run.deadline, run.clock.now() + TIMEOUT_MS) };
  const groups = groupBy(
    asked.map(({ account }) => account),
    (account) => responderId(responderOf(run.policy, account)),
  );
  const located = await pMap(
    groups,
    async ([id, accounts]) =>
      [
        id,
        await locateResponder(run.log, run.responder(responderOf(run.policy, accounts[0])), accounts, budget),
      ] as const,
    { concurrency: run.policy.lockdown.concurrency },
  );
  return new Map(located);
}

/** Says what a lockdown would do. Removes nothing, and records nothing that would affect a real one. */
export async function dryRun(run: Run, asked: AccountOrder[]): Promise<WorkResult[]> {
  if (asked.length === 0) return [];
  // A fleet gets a millisecond more for each account.
  const soon = <T>(reading: Promise<T>): Promise<T | undefined> =>
    tolerate(
      run.log,
      'read the ledger for a dry run',
      withTimeout(run.clock, TIMEOUT_MS + asked.length, reading),
    );
  const [rows, identities] = await Promise.all([
    soon(run.ledger.readMany(asked.map(({ account }) => account.name))),
    locateResponders(run, asked),
  ]);
  const dryRunOne = async ({ account, order }: AccountOrder): Promise<WorkResult> => {
    const stamp = { id: randomUUID(), at: run.clock.now() };
    const holdsResponder = isSameAccount(
      identities.get(responderId(responderOf(run.policy, account))) ?? {},
      account,
    );
    const facts = ledgerFacts(run, keyHolderOf(run.policy, account), rows);
    const decide = (row: Row): ReturnType<typeof decideDryRun> =>
      decideDryRun({ ...facts, account, row }, order, holdsResponder, stamp);
    const { entry } = decide(facts.row);
    if (order.task === 'preview') return untold(order.incident, entry.result);
    const saved =
      rows &&
      (await tolerate(
        run.log,
        `note what ${account.name} has seen`,
        recordDecision(run.ledger, facts.row, decide),
      ));
    return saved ? workResultOf(run, saved) : told(entry);
  };
  return pMap(asked, dryRunOne, { concurrency: run.policy.lockdown.concurrency });
}
