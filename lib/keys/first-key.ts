import pMap from 'p-map';
import type { SecretVersion } from '../aws/secret-store.ts';
import type { NoonKey } from '../key-files/key-file.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import { knownKey } from '../ledger/known-keys.rules.ts';
import { parseLockLabel, readTimeOf } from '../ledger/label-format.rules.ts';
import { underLease } from '../ledger/lease.ts';
import { readCurrentRows } from '../ledger/read-rows.ts';
import type { Result } from '../ledger/report.ts';
import type { Entry, Row } from '../ledger/row-schema.ts';
import { withCurrentKey } from '../ledger/transitions/keys.ts';
import { tryKey } from '../noon/try-key.ts';
import { enrollCommand, type ManagedSecret } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import type { Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { firstKeyAction, hasOwnKey, mustStayLocked, type FirstKeyAction } from './first-key.rules.ts';
import { factsOf } from './gather.ts';
import { noteKey } from './key-notes.ts';
import { applyLabels } from './missed-lockdowns.ts';
import { keyIdIn, keyIn } from './secret-key.ts';
import { secretChanged } from './store-key.ts';

interface Inspection {
  facts: Facts;
  action: FirstKeyAction;
  inSecret?: NoonKey;
  /** Set if the secret's key has just logged in. */
  owner?: Identity;
}

/** An account's row and secret, from a batch. */
export interface Seen {
  row: Row;
  current: SecretVersion | undefined;
}

/** Leaves out whatever has a lock, a label of ours or an error, and so must be looked at alone. */
export async function seeAll(run: Run, all: ManagedSecret[]): Promise<Map<string, Seen>> {
  const rows = await run.ledger.readMany(all.map(({ name }) => name));
  const names = new Map(all.map(({ secret, name }) => [secret, name]));
  const seen = new Map<string, Seen>();

  const take = (secret: string, current: SecretVersion | Problem | undefined): void => {
    const row = rows.get(names.get(secret) ?? '');
    if (current instanceof Problem || !row || row.damage || row.status !== 'active') return;
    if (!current?.stages.some((label) => parseLockLabel(label) ?? readTimeOf(label)))
      seen.set(row.name, { row, current });
  };

  // CloudTrail may not show a batch's reads with the user agent that carries this command's pass.
  if (run.policy.triggers.some(({ secretRead }) => secretRead))
    await pMap(names.keys(), async (secret) => take(secret, await run.secrets.read(secret)), {
      concurrency: 8,
    });
  else await run.secrets.readEach([...names.keys()], take);
  return seen;
}

async function inspect(run: Run, managed: ManagedSecret, given: NoonKey, seen?: Seen): Promise<Inspection> {
  const { row, current } = seen ?? {
    row: await run.ledger.read(managed.name),
    current: await run.secrets.read(managed.secret),
  };
  const facts = factsOf(run, { name: managed.name, account: managed.account, managed }, row, current);
  const isSameKey = facts.secret?.key?.keyId === given.keyId;
  if (hasOwnKey(facts) && (managed.account || isSameKey)) return { facts, action: 'leave' };
  if (!facts.secret?.key || isSameKey) return { facts, action: 'store' };
  const inSecret = keyIn(managed, current);
  const notes = await run.ledger.readNotes('keyId', [inSecret.keyId]);
  const holders = await readCurrentRows(
    run.accountLedger.table,
    [...notes.values()].map(({ name }) => name),
  );
  const { login, owner } = await tryKey(run.responder(managed.responder).gateway, inSecret, { budget: run });
  // Many key files are saved without their account's identifier.
  const { channelIdentifier = inSecret.channelIdentifier } = owner ?? notes.get(inSecret.keyId)?.owner ?? {};
  const shown = { ...facts.secret, key: { ...facts.secret.key, channelIdentifier } };
  return {
    facts,
    inSecret: { ...inSecret, channelIdentifier },
    owner,
    action: firstKeyAction({ ...facts, secret: shown }, given, login, [row, ...holders.values()]),
  };
}

function taken({ name, secret }: ManagedSecret, { inSecret }: Inspection): Problem {
  return new Problem(
    'secret-taken',
    `The secret ${secret} holds a key of ${inSecret?.channelIdentifier}, which may still be in use.`,
    `Give ${name} another name or secret. Or, once nothing of that account reads this secret, put ${name} into the policy, deploy, and run \`noon-lockdown enroll ${name} --key-file FILE\`.`,
  );
}

/** A read-only check, for use before anything is deployed. */
export async function whyTaken(
  run: Run,
  managed: ManagedSecret,
  given: NoonKey,
  seen?: Seen,
): Promise<Problem | undefined> {
  const found = await inspect(run, managed, given, seen);
  return found.action === 'taken' ? taken(managed, found) : undefined;
}

function adopt(
  run: Run,
  managed: ManagedSecret,
  inSecret: NoonKey,
  owner: Identity | undefined,
  given: NoonKey,
  incident: Incident,
): Promise<Entry> {
  return underLease(run, managed.name, { action: 'enroll', incident }, async (lease) => {
    if (
      lease.row.status !== 'active' ||
      keyIdIn(managed, await run.secrets.read(managed.secret)) !== inSecret.keyId
    )
      throw secretChanged(managed);
    const now = run.clock.now();
    const key = {
      ...knownKey(inSecret, now, owner),
      workedAt: owner && now,
      allowedIpsThen: inSecret.addresses ? undefined : managed.addresses,
    };
    const result: Result = {
      account: managed.name,
      outcome: 'adopted',
      keyId: key.id,
      reason: `The secret ${managed.secret} holds the key ${key.id} already, which ${owner ? 'works' : 'is refused from here, as its IP lock may explain'}. It is kept, and the file's key ${given.keyId} was not stored.`,
      cure: `To replace it, run ${enrollCommand(managed)}.`,
    };
    await noteKey(run, managed.name, inSecret, key.owner);
    await lease.commit(result, (row) => withCurrentKey(row, key));
    return result;
  });
}

/**
 * Gives a secret its first key by calling `enroll`, and never replaces a working key.
 * If it changes nothing and that might surprise the user, it returns the reason.
 */
export async function storeFirstKey(
  run: Run,
  managed: ManagedSecret,
  given: NoonKey,
  incident: Incident,
  enroll: () => Promise<Entry>,
  seen?: Seen,
): Promise<Entry | string | undefined> {
  if (managed.account && !seen) await applyLabels(run, managed.account, 'laptop');
  const found = await inspect(run, managed, given, seen);
  const { facts, action, inSecret, owner } = found;
  const instead = `To store a new key, run ${enrollCommand(managed)}.`;
  if (mustStayLocked(facts.stored, given))
    return `${managed.name} is ${facts.stored.status}, and stays so. ${instead}`;
  if (action === 'store' || facts.stored.status !== 'active') return enroll();
  if (action === 'taken') throw taken(managed, found);
  if (action === 'adopt' && inSecret) return adopt(run, managed, inSecret, owner, given, incident);
  const { keyId, issuedAt = Infinity } = facts.secret?.key ?? {};
  const isNewer = keyId !== given.keyId && (given.issuedAt ?? 0) > issuedAt;
  return isNewer ? `${managed.name} has the key ${keyId} already, and keeps it. ${instead}` : undefined;
}
