import { makeEntry } from '../ledger/context.ts';
import type { Order } from '../ledger/incident.ts';
import { revokeAllCommand } from '../ledger/known-keys.rules.ts';
import { failed, type Failed } from '../ledger/report.ts';
import { MAX_HOPS } from '../notify/announce.ts';
import { allResponders, byName, type Account, type ResponderPolicy } from '../policy/policy.ts';
import { isResponderAccount, responderAccountName, responderRowName } from '../policy/responder-names.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { identifiersOf, isSameAccount, projectOf, type Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { tolerate } from '../util/tolerate.ts';
import { lockdown } from './lockdown.ts';

export function responderBehind(run: Run, name: string): ResponderPolicy | undefined {
  if (!isResponderAccount(name)) return undefined;
  return allResponders(run.policy).find(({ secret }) => responderAccountName(secret) === name.split(' ')[0]);
}

/** Asks Noon, or falls back on the last heartbeat's answer, so a lockdown in an outage is recorded and retried. */
export async function identityOf(run: Run, responder: ResponderPolicy): Promise<Identity | undefined> {
  const client = run.responder(responder);
  // A cached session may belong to an account that the responder has since left.
  await tolerate(run.log, 'log in afresh', client.logInAfresh(run, []));
  const asking = client.identify({ budget: run, attempts: 2 });
  const heard = await tolerate(run.log, 'learn who the responder is', asking);
  return (
    heard ??
    (await tolerate(run.log, 'recall it', run.ledger.read(responderRowName(responder.secret))))?.identity
  );
}

/** The policy's entry for the responder's own service account, or a stand-in where the policy does not guard it. */
export function responderAccount(run: Run, responder: ResponderPolicy, identity: Identity): Account {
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

/** A run whose policy includes the stand-in account. `keepEmpty` is off, since the responder's key is there. */
export function withAccountInPolicy(run: Run, account: Account): Run {
  const { accounts, lockdown: settings } = run.policy;
  if (accounts.includes(account)) return run;
  const policy = {
    ...run.policy,
    accounts: [...accounts, account].sort(byName),
    lockdown: { ...settings, keepEmpty: false },
  };
  return { ...run, policy };
}

function unknownResponder({ secret }: ResponderPolicy): Failed {
  const cure = "Run `noon-lockdown doctor` to see why. Meanwhile, delete the responder's key in the portal.";
  return failed(
    responderAccountName(secret),
    new Problem('responder-unknown', "Noon did not say which account is the responder's", cure),
  );
}

function movedResponder(given: string): Failed {
  const identifier = plainText(given, 200);
  const owner = projectOf(identifier) ? { channelIdentifier: identifier } : { userCode: identifier };
  const message = `The responder has left ${identifier}, where the key is, so nothing was revoked`;
  return failed(
    identifier,
    new Problem('responder-moved', message, `Empty that account with ${revokeAllCommand({ owner })}.`),
  );
}

/** For a leaked responder key: locks the responder's own account, which also gives it a new key. */
async function lockResponder(
  run: Run,
  responder: ResponderPolicy,
  name: string,
  order: Order,
): Promise<WorkResult[]> {
  const [, owner] = name.split(' ');
  const identity = await identityOf(run, responder);
  if (identity && (!owner || identifiersOf(identity).includes(owner.toLowerCase()))) {
    const account = responderAccount(run, responder, identity);
    // The next invocation's policy would not know the stand-in, so nothing is handed over.
    return lockdown(
      withAccountInPolicy(run, account),
      [{ ...order, accounts: [account.name], isForResponder: true }],
      MAX_HOPS,
    );
  }
  const failure = identity && owner ? movedResponder(owner) : unknownResponder(responder);
  const { incident, task } = order;
  return [
    task === 'preview'
      ? untold(incident, failure)
      : told(makeEntry(run, { action: 'lockdown', incident }, failure)),
  ];
}

/** Only a direct request may name a responder's account. It goes last, since the others need the responder. */
export async function lockdownWithResponders(run: Run, orders: Order[]): Promise<WorkResult[]> {
  const others = orders.map((order) => ({
    ...order,
    accounts: order.accounts.filter((name) => !responderBehind(run, name)),
  }));
  const workResults = await lockdown(run, others);
  for (const order of orders) {
    for (const name of order.accounts) {
      const responder = responderBehind(run, name);
      const own = responder ? await lockResponder(run, responder, name, order) : [];
      workResults.push(
        ...own.filter(({ result }) => !workResults.some((other) => other.result.account === result.account)),
      );
    }
  }
  return workResults;
}
