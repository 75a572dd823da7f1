import { Lease, type LeaseCause } from '../ledger/lease.ts';
import { accountRowId } from '../ledger/row.ts';
import type { RowStore } from '../ledger/store.ts';
import type { Member } from '../policy/member-schema.ts';
import { describeTarget, targetId } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { identifiersOf, type Identity } from '../util/identity.ts';

/**
 * Whoever changes a member's record or its tags holds the lease on its account's row. That goes by the identifier
 * alone, since the account may have no name yet, or none any more.
 */
export function leaseOnAccount(run: Run, identity: Identity, cause: LeaseCause): Promise<Lease> {
  const { table } = run.accountLedger;
  const store: RowStore = {
    read: () => table.read(accountRowId(targetId(identity))),
    write: (row) => table.write(row),
  };
  return Lease.acquire(run, describeTarget(identity), { cause, store });
}

export async function storedMember({ ledger }: Run, name: string): Promise<Member | undefined> {
  return (await ledger.readMembers([name])).members[0];
}

export const isOfAccount = (member: Identity, identity: Identity): boolean =>
  identifiersOf(member).some((identifier) => identifiersOf(identity).includes(identifier));
