import type { Order } from '../../core/incident.ts';
import { failed, Problem } from '../../core/problem.ts';
import { isResponderAccount, responderAccountName, responderRowName, type Identity } from '../../core/row.ts';
import { tolerate } from '../../core/tolerate.ts';
import { isSameAccount } from '../../noon/session.ts';
import { allResponders, byName, type Account, type ResponderPolicy } from '../../policy/policy.ts';
import { MAX_HOPS } from '../announce.ts';
import { makeEntry, told, untold, type Ending, type Run } from '../run.ts';
import { lockdown } from './lockdown.ts';

export function responderBehind(run: Run, name: string): ResponderPolicy | undefined {
  if (!isResponderAccount(name)) return undefined;
  return allResponders(run.policy).find(({ secret }) => responderAccountName(secret) === name);
}

/** Noon's word, or else the last heartbeat's, so that a lockdown in an outage is at least recorded and tried again. */
async function identityOf(run: Run, responder: ResponderPolicy): Promise<Identity | undefined> {
  const asking = run.responder(responder).identify({ budget: run, attempts: 2 });
  const heard = await tolerate(run.log, 'learn who the responder is', asking);
  return (
    heard ??
    (await tolerate(run.log, 'recall it', run.ledger.read(responderRowName(responder.secret))))?.identity
  );
}

/** The policy's entry for the responder's own service account, or a stand-in where the policy does not guard it. */
export async function responderAccount(run: Run, responder: ResponderPolicy): Promise<Account | undefined> {
  const identity = await identityOf(run, responder);
  if (!identity) return undefined;
  const { channelIdentifier } = identity;
  const guarded = run.policy.accounts.find((account) => isSameAccount(identity, account));
  return (
    guarded ?? {
      name: responderAccountName(responder.secret),
      channelIdentifier,
      responder,
      reissue: 'manual',
      groups: [],
    }
  );
}

/** A run whose policy has the stand-in too. Nothing keeps that account empty: the responder lives in it. */
export function guarding(run: Run, account: Account): Run {
  const { accounts, lockdown: settings } = run.policy;
  if (accounts.includes(account)) return run;
  const policy = {
    ...run.policy,
    accounts: [...accounts, account].sort(byName),
    lockdown: { ...settings, keepEmpty: false },
  };
  return { ...run, policy };
}

/** For a leaked responder key: a lockdown of its own account, which gives it a new key as a seller's does. */
async function lockResponder(run: Run, responder: ResponderPolicy, order: Order): Promise<Ending[]> {
  const account = await responderAccount(run, responder);
  // The next invocation's policy would not know the stand-in, so nothing is handed over.
  if (account) return lockdown(guarding(run, account), [{ ...order, accounts: [account.name] }], MAX_HOPS);
  const cure = "Run `noon-lockdown doctor` to see why. Meanwhile, delete the responder's key in the portal.";
  const problem = new Problem('responder-unknown', "Noon did not say which account is the responder's", cure);
  const failure = failed(responderAccountName(responder.secret), problem);
  const { incident, task } = order;
  return [
    task === 'preview'
      ? untold(incident, failure)
      : told(makeEntry(run, { action: 'lockdown', incident }, failure)),
  ];
}

/** Only a direct request may name a responder's account. It goes last, since the others need the responder. */
export async function lockdownWithResponders(run: Run, orders: Order[]): Promise<Ending[]> {
  const others = orders.map((order) => ({
    ...order,
    accounts: order.accounts.filter((name) => !responderBehind(run, name)),
  }));
  const endings = await lockdown(run, others);
  for (const order of orders) {
    for (const responder of order.accounts.flatMap((name) => responderBehind(run, name) ?? [])) {
      const own = await lockResponder(run, responder, order);
      endings.push(
        ...own.filter(({ result }) => !endings.some((other) => other.result.account === result.account)),
      );
    }
  }
  return endings;
}
