import pMap from 'p-map';
import type { AccountLedger } from '../ledger/account-ledger.ts';
import type { AccountNote } from '../ledger/notes.ts';
import type { Entry, Row } from '../ledger/row-schema.ts';
import { withAbout } from '../ledger/transitions/account.ts';
import { updateRow } from '../ledger/update.ts';
import { targetId, type Account } from '../policy/policy.ts';

const AT_ONCE = 16;

/** Sets `about` on each account's row, and writes the notes that let it be found after a rename. */
export async function registerAccounts(
  accountLedger: AccountLedger,
  accounts: Account[],
  now: number,
  legacyRows: Row[] = [],
): Promise<void> {
  const rows = await accountLedger.readMany(
    accounts.map(({ name }) => name),
    legacyRows,
  );
  const register = async (account: Account): Promise<[string, AccountNote][]> => {
    const { name, secret } = account;
    const { storedAs: row = name } = await updateRow(accountLedger, rows.get(name) ?? name, (found) =>
      withAbout(found, account),
    );
    return [
      [`name:${name}`, { row }],
      [targetId(account), { row, guarded: { name, secret, since: now } }],
    ];
  };
  await accountLedger.writeNotes(
    'account',
    new Map((await pMap(accounts, register, { concurrency: AT_ONCE })).flat()),
  );
}

/** Rows that early builds of 1.0.0 may have left under an account's former name. */
export async function readLegacyRows({ table }: AccountLedger, accounts: Account[]): Promise<Row[]> {
  const renames = await table.readNotes(
    'renamed',
    accounts.map(({ name }) => name),
  );
  const former = [...renames.values()].flatMap(({ isPending, formerNames: [last] }) =>
    isPending && last ? last.name : [],
  );
  const [unmoved, locked, listed] = await Promise.all([
    table.readMany(former),
    table.list('locked'),
    table.list('wanted'),
  ]);
  return [...unmoved.values(), ...locked, ...listed];
}

/** An account's audit trail, newest first. Merges the trails that early builds of 1.0.0 began at each rename. */
export async function historyOf(accountLedger: AccountLedger, name: string, limit: number): Promise<Entry[]> {
  const own = await accountLedger.history(name, limit);
  const storedName = accountLedger.storedNameOf(name);
  const { formerNames = [] } = (await accountLedger.readNotes('renamed', [storedName])).get(storedName) ?? {};
  const earlier = await Promise.all(
    formerNames.map(async (former) =>
      (await accountLedger.table.history(former.name, limit)).filter(({ at }) => at <= former.until),
    ),
  );
  return [...new Map([own, ...earlier].flat().map((entry) => [entry.id, entry])).values()]
    .sort((a, b) => b.at - a.at)
    .slice(0, limit);
}
