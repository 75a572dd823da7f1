import { Problem } from '../../core/problem.ts';
import { responderRowName, type KnownKey } from '../../core/row.ts';
import type { SecretVersion } from '../../core/stores.ts';
import { KeyFileError, parseKeyFile, type NoonKey } from '../../noon/key-file.ts';
import type { Target } from '../../noon/session.ts';
import { rangesHold } from '../../policy/addresses.ts';
import { responderOf, type Account, type Policy, type ResponderPolicy } from '../../policy/policy.ts';
import type { Run } from '../run.ts';

/** A secret whose key we manage: an application's, or a responder's own. */
export interface Slot {
  /** The name of its ledger row. */
  name: string;
  secret: string;
  responder: ResponderPolicy;
  /** Absent for a responder, whose account is whatever whoami says. */
  account?: Account;
  addresses: string[];
  /** Where our logins come from, as far as is known. */
  egressIps: string[];
  rotateAfterDays?: number;
  expiresAfterDays?: number;
}

export function accountSlot(policy: Policy, account: Account): Slot | undefined {
  const { name, secret, allowedIps = [], rotateAfterDays, expiresAfterDays } = account;
  if (!secret) return undefined;
  const responder = responderOf(policy, account);
  const egressIps = responder.egressIps ?? [];
  return {
    name,
    secret,
    responder,
    account,
    addresses: allowedIps,
    egressIps,
    rotateAfterDays,
    expiresAfterDays,
  };
}

export function responderSlot(responder: ResponderPolicy): Slot {
  const { secret, egressIps = [], rotateAfterDays, expiresAfterDays } = responder;
  const name = responderRowName(secret);
  return { name, secret, responder, addresses: egressIps, egressIps, rotateAfterDays, expiresAfterDays };
}

/** An application's key is never made without an IP lock. */
export function canIssue(slot: Slot | undefined): slot is Slot {
  return slot !== undefined && (!slot.account || slot.addresses.length > 0);
}

/** Whether a key locked to these addresses lets us in, whichever way our traffic leaves. */
export function canTry(slot: Slot, addresses: string[]): boolean {
  if (addresses.length === 0) return true;
  return slot.egressIps.length > 0 && slot.egressIps.every((egress) => rangesHold(addresses, egress));
}

export async function targetOf(run: Run, slot: Slot): Promise<Target> {
  return slot.account ?? run.responder(slot.responder).identify({ budget: run.overtime });
}

export function enrollCommand(slot: Slot): string {
  const shared = slot.account ? slot.name : `--responder --secret ${slot.secret}`;
  return `\`noon-lockdown enroll ${shared} --key-file FILE\``;
}

export function keyIn(slot: Slot, version: SecretVersion | undefined): NoonKey {
  const cure = `Store a key with ${enrollCommand(slot)}.`;
  if (!version)
    throw new Problem('secret-missing', `The secret ${slot.secret} does not exist or has no value`, cure);
  try {
    return parseKeyFile(version.value, slot.responder.projectCode);
  } catch (error) {
    if (!(error instanceof KeyFileError)) throw error;
    throw new Problem(
      'bad-key-file',
      `The secret ${slot.secret} holds no usable key. ${error.message}`,
      cure,
    );
  }
}

export function keyIdIn(slot: Slot, version: SecretVersion | undefined): string | undefined {
  try {
    return keyIn(slot, version).keyId;
  } catch {
    return undefined;
  }
}

/** What the ledger may know of a key: everything but the key itself. */
export function knownKey(key: Omit<NoonKey, 'privateKey'>, now: number): KnownKey {
  const { keyId: id, issuedAt, expiresAt, addresses } = key;
  return {
    id,
    since: Math.min(issuedAt ?? now, now),
    ageUnknown: issuedAt === undefined || undefined,
    expiresAt,
    addresses,
  };
}
