import type { ProjectChoice } from '../key-files/key-file.ts';
import { isAnywhere, rangesHold } from './addresses.ts';
import { allResponders, responderOf, type Account, type Policy, type ResponderPolicy } from './policy.ts';
import { responderAccountName, responderRowName } from './responder-names.ts';

/** A secret whose key we manage: an application's, or a responder's own. */
export interface ManagedSecret {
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

export function managedSecretOf(policy: Policy, account: Account): ManagedSecret | undefined {
  const { name, secret, allowedIps = [], rotateAfterDays, expiresAfterDays } = account;
  if (!secret) return undefined;
  const responder = responderOf(policy, account);
  const egressIps = responder.egressIps ?? [];
  return {
    name,
    secret,
    responder,
    account,
    addresses: isAnywhere(allowedIps) ? [] : allowedIps,
    egressIps,
    rotateAfterDays,
    expiresAfterDays,
  };
}

export function managedSecretOfResponder(responder: ResponderPolicy): ManagedSecret {
  const { secret, egressIps = [], rotateAfterDays, expiresAfterDays } = responder;
  const name = responderRowName(secret);
  return { name, secret, responder, addresses: egressIps, egressIps, rotateAfterDays, expiresAfterDays };
}

/** An application's key is never made without an IP lock, unless the policy says `anywhere`. */
export function canIssue(managed: ManagedSecret | undefined): managed is ManagedSecret {
  return managed !== undefined && (!managed.account || managed.account.allowedIps !== undefined);
}

/** Whether a key locked to these addresses would work from every one of our egress IPs. */
export function canTry(managed: ManagedSecret, addresses: string[]): boolean {
  if (addresses.length === 0) return true;
  return managed.egressIps.length > 0 && managed.egressIps.every((egress) => rangesHold(addresses, egress));
}

/** How a command is told which secret is meant. */
export const secretArguments = ({ account, name, secret }: ManagedSecret): string =>
  account ? name : `--responder --secret ${secret}`;

export function enrollCommand(managed: ManagedSecret): string {
  return `\`noon-lockdown enroll ${secretArguments(managed)} --key-file FILE\``;
}

/** Something with a row in the ledger: an account, with or without a secret, or a responder. */
export interface KeyHolder {
  name: string;
  account?: Account;
  managed?: ManagedSecret;
}

/** Its own row, and for a responder also the row that `lock --responder` writes. */
export function rowNamesOf({ name, account, managed }: KeyHolder): string[] {
  return account || !managed ? [name] : [name, responderAccountName(managed.secret)];
}

export function keyHolderOf(policy: Policy, account: Account): KeyHolder {
  return { name: account.name, account, managed: managedSecretOf(policy, account) };
}

export function keyHoldersOf(policy: Policy): KeyHolder[] {
  const responders = new Map(
    allResponders(policy)
      .map(managedSecretOfResponder)
      .map((managed) => [managed.name, managed]),
  );
  return [
    ...[...responders.values()].map((managed) => ({ name: managed.name, managed })),
    ...policy.accounts.map((account) => keyHolderOf(policy, account)),
  ];
}

/** The policy says where a responder logs in. An application chooses for itself. */
export function projectChoiceOf({ account, responder }: ManagedSecret): ProjectChoice {
  return account ? { otherwise: responder.projectCode } : { always: responder.projectCode };
}
