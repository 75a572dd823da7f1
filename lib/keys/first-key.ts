import type { NoonKey } from '../key-files/key-file.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import { knownKey } from '../ledger/known-keys.rules.ts';
import { underLease } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { withCurrentKey } from '../ledger/transitions/keys.ts';
import { tryKey } from '../noon/try-key.ts';
import { enrollCommand, type Slot } from '../policy/managed-secret.ts';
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
  held?: NoonKey;
  /** Set if the secret's key has just logged in. */
  owner?: Identity;
}

async function inspect(run: Run, slot: Slot, given: NoonKey): Promise<Inspection> {
  const row = await run.ledger.read(slot.name);
  const current = await run.secrets.read(slot.secret);
  const facts = factsOf(run, { name: slot.name, account: slot.account, slot }, row, current);
  const isSameKey = facts.secret?.key?.keyId === given.keyId;
  if (hasOwnKey(facts) && (slot.account || isSameKey)) return { facts, action: 'leave' };
  if (!facts.secret?.key || isSameKey) return { facts, action: 'store' };
  const held = keyIn(slot, current);
  const notes = await run.ledger.readNotes('keyId', [held.keyId]);
  const holders = await run.accountLedger.table.readMany([...notes.values()].map(({ name }) => name));
  const { login, owner } = await tryKey(run.responder(slot.responder).gateway, held, { budget: run });
  // Many key files are saved without their account's identifier.
  const { channelIdentifier = held.channelIdentifier } = owner ?? notes.get(held.keyId)?.owner ?? {};
  const shown = { ...facts.secret, key: { ...facts.secret.key, channelIdentifier } };
  return {
    facts,
    held: { ...held, channelIdentifier },
    owner,
    action: firstKeyAction({ ...facts, secret: shown }, given, login, [row, ...holders.values()]),
  };
}

function taken({ name, secret }: Slot, { held }: Inspection): Problem {
  return new Problem(
    'secret-taken',
    `The secret ${secret} holds a key of ${held?.channelIdentifier}, which may still be in use.`,
    `Give ${name} another name or secret. Or, once nothing of that account reads this secret, put ${name} into the policy, deploy, and run \`noon-lockdown enroll ${name} --key-file FILE\`.`,
  );
}

/** A read-only check, for use before anything is deployed. */
export async function whyTaken(run: Run, slot: Slot, given: NoonKey): Promise<Problem | undefined> {
  const found = await inspect(run, slot, given);
  return found.action === 'taken' ? taken(slot, found) : undefined;
}

function adopt(
  run: Run,
  slot: Slot,
  held: NoonKey,
  owner: Identity | undefined,
  given: NoonKey,
  incident: Incident,
): Promise<Entry> {
  return underLease(run, slot.name, { action: 'enroll', incident }, async (lease) => {
    if (lease.row.status !== 'active' || keyIdIn(slot, await run.secrets.read(slot.secret)) !== held.keyId)
      throw secretChanged(slot);
    const now = run.clock.now();
    const key = {
      ...knownKey(held, now, owner),
      workedAt: owner && now,
      allowedIpsThen: held.addresses ? undefined : slot.addresses,
    };
    const result: Result = {
      account: slot.name,
      outcome: 'adopted',
      keyId: key.id,
      reason: `The secret ${slot.secret} holds the key ${key.id} already, which ${owner ? 'works' : 'is refused from here, as its IP lock may explain'}. It is kept, and the file's key ${given.keyId} was not stored.`,
      cure: `To replace it, run ${enrollCommand(slot)}.`,
    };
    await noteKey(run, slot.name, held, key.owner);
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
  slot: Slot,
  given: NoonKey,
  incident: Incident,
  enroll: () => Promise<Entry>,
): Promise<Entry | string | undefined> {
  if (slot.account) await applyLabels(run, slot.account, 'laptop');
  const found = await inspect(run, slot, given);
  const { facts, action, held, owner } = found;
  const instead = `To store a new key, run ${enrollCommand(slot)}.`;
  if (mustStayLocked(facts.stored, given))
    return `${slot.name} is ${facts.stored.status}, and stays so. ${instead}`;
  if (action === 'store' || facts.stored.status !== 'active') return enroll();
  if (action === 'taken') throw taken(slot, found);
  if (action === 'adopt' && held) return adopt(run, slot, held, owner, given, incident);
  const { keyId, issuedAt = Infinity } = facts.secret?.key ?? {};
  const isNewer = keyId !== given.keyId && (given.issuedAt ?? 0) > issuedAt;
  return isNewer ? `${slot.name} has the key ${keyId} already, and keeps it. ${instead}` : undefined;
}
