import pMap from 'p-map';
import { CURRENT } from '../aws/secret-store.ts';
import { gatherFacts, ledgerFacts } from '../keys/gather.ts';
import { checkOwnerRole } from '../keys/owner-role.ts';
import { probe } from '../keys/probe.ts';
import { faultsOf, openIncidentsOf, type Fault } from '../ledger/conditions.rules.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import { Lease, resultOfError } from '../ledger/lease.ts';
import { failed, NO_ACCOUNT, type Failed, type Result } from '../ledger/report.ts';
import {
  canIssue,
  keyHoldersOf,
  managedSecretOfResponder,
  rowNamesOf,
  type ManagedSecret,
} from '../policy/managed-secret.ts';
import { hasTagsOf } from '../policy/member-tags.ts';
import { allResponders, hasAccessEnded } from '../policy/policy.ts';
import { listedName } from '../policy/responder-names.ts';
import { loadMembers } from '../run/load-members.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { count } from '../util/text.ts';

/** Secrets Manager takes 50 writes a second. */
const AT_ONCE = { describing: 16, writing: 2 };

async function checkOne(
  { secrets, clock, deadline }: Run,
  { secret, account }: ManagedSecret,
  tryWriting: boolean,
): Promise<void> {
  if (clock.now() >= deadline)
    throw new Problem('out-of-time', 'Time ran out before its secret was checked', 'Try again.', {
      retryable: true,
    });
  const { replicaOf, tags } = await secrets.describe(secret);
  const { member } = account ?? {};
  if (member && !member.isUnconfirmed && !hasTagsOf(member, tags)) {
    const message = `The secret ${secret} lacks its tags, so without the ledger it could not be locked`;
    throw new Problem(
      'bad-secret',
      message,
      'The sweep puts them back, once they have been gone for five minutes.',
    );
  }
  if (replicaOf) {
    const cure = `Name its primary in the policy, by its ARN in ${replicaOf}, and deploy.`;
    throw new Problem(
      'secret-is-replica',
      `The secret ${secret} is a replica, so no new key can be written to it`,
      cure,
    );
  }
  const current = tryWriting ? await secrets.read(secret) : undefined;
  // Tests write permission safely: AWS authorises a write of a version's own id and value, then ignores it.
  if (current) await secrets.put(secret, current.value, current.versionId, CURRENT);
}

/** Finds the secrets that a new key could not be written to. Changes none of them. */
async function unwritableSecrets(
  run: Run,
  managedSecrets: ManagedSecret[],
  tryWriting: boolean,
): Promise<Failed[]> {
  const check = (managed: ManagedSecret): Promise<Failed[]> =>
    checkOne(run, managed, tryWriting).then(
      () => [],
      (error: unknown) => [failed(managed.name, error)],
    );
  return (
    await pMap(managedSecrets, check, { concurrency: tryWriting ? AT_ONCE.writing : AT_ONCE.describing })
  ).flat();
}

/** A sign of an intruder stops no routine work, but it is critical. */
function resultOf(name: string, { code, level, message, cure }: Fault): Result {
  const account = listedName(name);
  return level === 'warning' && code !== 'intruder-sign'
    ? { account, outcome: 'reminded', check: code, reason: `${message}.`, cure }
    : failed(account, new Problem(code, message, cure));
}

/** Also in the rows whose secrets are not looked at: those of ended accounts, and of `lock --responder`. */
async function openIncidents(run: Run, allFacts: Facts[]): Promise<Result[]> {
  const seen = new Set(allFacts.map(({ name }) => name));
  const others = keyHoldersOf(run.policy)
    .flatMap((keyHolder) => rowNamesOf(keyHolder).map((name) => ({ name, account: keyHolder.account })))
    .filter(({ name }) => !seen.has(name));
  const rows = await run.ledger.readMany(others.map(({ name }) => name));
  const unseen = others.map((one) => ledgerFacts(run, one, rows));
  const signsOf = (facts: Facts): Fault[] =>
    faultsOf({ ...facts, name: listedName(facts.name) }).filter(
      ({ code }) => code === 'intruder-sign' || code === 'leaked-key',
    );
  return [
    ...[...allFacts, ...unseen].flatMap((facts) =>
      openIncidentsOf(facts).map((one) => resultOf(facts.name, one)),
    ),
    ...unseen.flatMap((facts) => signsOf(facts).map((one) => resultOf(facts.name, one))),
  ].map((result) => ({ ...result, step: 'incident' }));
}

async function checkAccounts(run: Run, tryWriting: boolean): Promise<Result[]> {
  await loadMembers(run, { all: true });
  const keyHolders = keyHoldersOf(run.policy).filter(
    ({ account }) => !account || !hasAccessEnded(account, run.clock.now()),
  );
  const allFacts = await gatherFacts(run, keyHolders);
  const written = allFacts.flatMap(({ managed, secret }) =>
    canIssue(managed) && secret?.key ? managed : [],
  );
  const found = allFacts.flatMap((facts) => faultsOf(facts).map((fault) => resultOf(facts.name, fault)));
  const faults = [...found, ...(await unwritableSecrets(run, written, tryWriting))];
  const open = await openIncidents(run, allFacts);
  if (faults.some(({ outcome }) => outcome === 'failed')) return [...open, ...faults];
  const reason = `The functions can read all ${count(keyHolders.filter(({ managed }) => managed).length, 'secret')}${tryWriting ? `, and write the ${written.length} that they give new keys` : ''}.`;
  return [...open, { account: NO_ACCOUNT, outcome: 'healthy', reason }, ...faults];
}

/** The checks of `doctor` that only a deployed function, with its role and its address, can make. */
export async function diagnose(run: Run, incident: Incident, withProbe: boolean): Promise<WorkResult[]> {
  const secrets = (
    await checkAccounts(run, withProbe).catch((error: unknown) => [failed(NO_ACCOUNT, error)])
  ).map((result) => untold(incident, result));
  const cause = { action: 'probe', incident } as const;
  const proveRole = async (managed: ManagedSecret): Promise<WorkResult> => {
    if (!withProbe) return checkOwnerRole(run, managed.responder, cause);
    const lease = await Lease.acquire(run, managed.name, { cause });
    const result = await probe(run, lease, managed).catch((error: unknown) =>
      resultOfError(managed.name, error),
    );
    return told(await lease.close({ ...result, step: 'probe' }));
  };
  const managedSecrets = allResponders(run.policy).map(managedSecretOfResponder);
  return [...secrets, ...(await pMap(managedSecrets, proveRole, { concurrency: 4 }))];
}
