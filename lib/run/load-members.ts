// The one place that lists the members of open groups. Each invocation adds those that it needs to its own copy of
// the policy, and keeps none for the next, so a seller is covered from the moment that it has joined.
import pMap from 'p-map';
import type { MemberReader, StoredMembers } from '../ledger/store.ts';
import { ACCOUNT_NAME } from '../policy/kinds.ts';
import type { Member } from '../policy/member-schema.ts';
import { memberNameOf, withMembers } from '../policy/members.ts';
import { findAccount, openGroupsIn, type Account, type OpenGroup, type Selection } from '../policy/policy.ts';
import { chunks } from '../util/lists.ts';
import { Problem } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import { findInSecrets, type MemberSources } from './member-secrets.ts';
import type { Run } from './run.ts';

const NAMES_PER_CALL = 100;
const CALLS_AT_ONCE = 8;

export function admit({ policy }: Pick<Run, 'policy'>, members: Member[]): void {
  if (members.length > 0) policy.accounts = withMembers(policy, members).accounts;
}

export function forget({ policy }: Pick<Run, 'policy'>, { name }: Member): void {
  policy.accounts = policy.accounts.filter(({ member }) => member?.name !== name);
}

function joined(pages: StoredMembers[]): StoredMembers {
  return {
    members: pages.flatMap(({ members }) => members),
    damaged: pages.flatMap(({ damaged }) => damaged),
  };
}

export async function listMembers(ledger: MemberReader): Promise<StoredMembers> {
  const pages = [await ledger.listMembers()];
  for (let after = pages[0]?.next; after !== undefined; after = pages.at(-1)?.next)
    pages.push(await ledger.listMembers(after));
  return joined(pages);
}

export async function readMembers(ledger: MemberReader, names: string[]): Promise<StoredMembers> {
  const batches = chunks([...new Set(names.map(memberNameOf))].filter(isName), NAMES_PER_CALL);
  return joined(await pMap(batches, (batch) => ledger.readMembers(batch), { concurrency: CALLS_AT_ONCE }));
}

const isName = (text: string): boolean => ACCOUNT_NAME.test(text);

function unknownNames({ policy }: MemberSources, { accounts = [] }: Selection): string[] {
  return accounts
    .filter((name) => !findAccount(policy, name))
    .map(memberNameOf)
    .filter(isName);
}

function readStored(run: MemberSources, selection: Selection): Promise<StoredMembers> {
  // `all` also finds the members of a group that the policy has lost.
  const isWide = selection.all === true || openGroupsIn(run.policy, selection).length > 0;
  return isWide ? listMembers(run.ledger) : readMembers(run.ledger, unknownNames(run, selection));
}

const unconfirmed = (member: Member): Member => ({ ...member, isUnconfirmed: true });

/** For work that may give an account a key, which only the ledger can vouch for. Gives those that have left too. */
export async function loadMembers(run: MemberSources, selection: Selection): Promise<StoredMembers> {
  const stored = await readStored(run, selection);
  const { members } = await findInSecrets(run, stored.damaged, []);

  admit(run, [...stored.members, ...members.map(unconfirmed)]);
  return stored;
}

export interface Lookup {
  /** Some member may not have been found. */
  failure?: Problem;
  /** Undefined if the ledger did not answer. A group's members then came from a list of their secrets, which lags. */
  stored?: StoredMembers;
}

/** For a lockdown, which must not depend on the ledger. Never throws. */
export async function loadMembersToLock(run: MemberSources, selection: Selection): Promise<Lookup> {
  const [names, groups] = [unknownNames(run, selection), openGroupsIn(run.policy, selection)];
  const stored = await tolerate(run.log, 'find the members in the ledger', readStored(run, selection));

  if (!stored) {
    const { members, failure } = await findInSecrets(run, names, groups, { withDeleted: true });
    admit(run, members);
    return { failure };
  }

  // A table that was lost answers too, and knows nobody.
  const known = new Set(stored.members.map(({ name }) => name));
  const { members, failure } = await findInSecrets(
    run,
    [...names.filter((name) => !known.has(name)), ...stored.damaged],
    groups.filter(({ name }) => !stored.members.some(({ group }) => group === name)),
  );
  admit(run, [...stored.members, ...members.filter(({ name }) => !known.has(name)).map(unconfirmed)]);
  return { stored, failure };
}

/** Adds and gives the members that only their secrets know. Never throws. */
export async function loadUnrecorded(run: Run, groups: string[], stored: StoredMembers): Promise<Account[]> {
  const hasRecords = ({ name }: OpenGroup): boolean => stored.members.some(({ group }) => group === name);
  const known = new Set([...stored.members, ...run.policy.accounts].map(({ secret }) => secret));
  const { members } = await findInSecrets(run, [], openGroupsIn(run.policy, { groups }).filter(hasRecords), {
    except: known,
  });

  const found = members.filter(({ since }) => since <= run.startedAt).map(unconfirmed);
  admit(run, found);
  const secrets = new Set<string | undefined>(found.map(({ secret }) => secret));
  return run.policy.accounts.filter(({ secret }) => secrets.has(secret));
}
