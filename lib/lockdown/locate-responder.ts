import type { Budget } from '../noon/rate-limit.ts';
import type { Responder } from '../noon/responder.ts';
import type { ResponderPolicy } from '../policy/policy.ts';
import { responderRowName } from '../policy/responder-names.ts';
import type { AccountOrder } from '../run/resolve-accounts.ts';
import type { Run } from '../run/run.ts';
import { isSameAccount, type Identity } from '../util/identity.ts';
import type { Log } from '../util/log.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import type { Attempt } from './attempt.rules.ts';
import { begin, claim } from './claim.ts';

function tellsApart(identity: Identity, accounts: Identity[]): boolean {
  return accounts.every((account) => isSameAccount(identity, account) !== undefined);
}

/** Learns enough of the responder's identity to compare it with these accounts. Incomplete if Noon does not answer. */
export async function locateResponder(
  log: Pick<Log, 'warn'>,
  responder: Responder,
  accounts: Identity[],
  budget: Budget,
  canWaitLonger = false,
): Promise<Identity> {
  const { identity } = (await tolerate(log, 'log in', responder.session(budget))) ?? {};
  if (!identity || tellsApart(identity, accounts)) return identity ?? {};
  // Keep the time-outs short: a revocation is waiting, and can go on without the answer.
  const options = canWaitLonger
    ? { budget, timeoutMs: 3 * SECOND }
    : { budget, attempts: 2, timeoutMs: SECOND };
  return (await tolerate(log, 'learn who the responder is', responder.identify(options))) ?? identity;
}

/**
 * Revoking the responder's account too early could leave the others live, so Noon is asked twice.
 * Failing that, the last heartbeat's answer is used, but only to order the accounts, since it may be out of date.
 */
async function locateAmong(
  run: Run,
  policy: ResponderPolicy,
  accounts: Identity[],
): Promise<{ identity: Identity; lastKnown?: Identity }> {
  const responder = run.responder(policy);
  let identity = await locateResponder(run.log, responder, accounts, run);
  if (accounts.length === 1 || tellsApart(identity, accounts)) return { identity };
  identity = await locateResponder(run.log, responder, accounts, run, true);
  if (tellsApart(identity, accounts)) return { identity };
  const row = await tolerate(
    run.log,
    'recall who the responder is',
    run.ledger.read(responderRowName(policy.secret)),
  );
  return { identity, lastKnown: row?.identity };
}

/** `own` has the accounts that may hold the responder's key, in batches, with the likeliest last. */
export async function claimAndSort(
  run: Run,
  responder: ResponderPolicy,
  asked: AccountOrder[],
): Promise<{ others: Attempt[]; own: Attempt[][]; identity: Identity }> {
  const { concurrency } = run.policy.lockdown;
  // Open the connections to Noon while the ledger claims are in flight.
  run.responder(responder).gateway.prepare(Math.min(asked.length, concurrency));
  const busyUntil = asked.length > concurrency ? run.overtime.deadline : 0;
  const begun = asked.map((one, index) => begin(run, one, index, busyUntil));
  const [first, { identity, lastKnown = {} }] = await Promise.all([
    Promise.all(begun.slice(0, concurrency).map((attempt) => claim(run, attempt))),
    locateAmong(
      run,
      responder,
      asked.map(({ account }) => account),
    ),
  ]);
  const attempts = [...first, ...begun.slice(concurrency)];
  const possible = attempts.filter(({ account }) => isSameAccount(identity, account) !== false);
  const isLikely = ({ account }: Attempt): boolean => isSameAccount(lastKnown, account) === true;
  return {
    others: attempts.filter(({ account }) => isSameAccount(identity, account) === false),
    own: [possible.filter((attempt) => !isLikely(attempt)), possible.filter(isLikely)].filter(
      (turn) => turn.length > 0,
    ),
    identity,
  };
}
