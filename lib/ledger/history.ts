import { findAccount } from '../policy/policy.ts';
import { AccountLedger } from './account-ledger.ts';
import { earlierHistories, earlierPlaces } from './migration.ts';
import { readCurrentRows } from './read-rows.ts';
import type { Entry } from './row-schema.ts';
import { accountRowId, isAccountName } from './row.ts';
import type { Table } from './store.ts';

/** For a name or an identifier that the policy no longer has: the row that it last stood for. */
async function formerRowId(table: Table, name: string): Promise<string> {
  const identifier = name.toLowerCase();
  const earlier = earlierPlaces(name, [identifier]);
  const [{ rows, pointers }, guarded, removed] = await Promise.all([
    table.lookUp([accountRowId(identifier)], earlier.noteIds),
    table.listGuarded(),
    table.list('removed'),
  ]);

  const latestFirst = removed.sort((a, b) => Number(b.removedAt) - Number(a.removedAt));
  const named = [...guarded, ...latestFirst].find((row) => row.name === name);
  const filed = [...rows.values()].find(({ revision }) => revision > 0);
  return named?.id ?? filed?.id ?? pointers[0] ?? name;
}

/** Newest first, with the history of every row that the account has had. */
export async function historyOf(ledger: AccountLedger, name: string, limit: number): Promise<Entry[]> {
  const { table } = ledger;
  const isFormer = isAccountName(name) && !findAccount(ledger.policy, name);
  const rows = await (isFormer
    ? readCurrentRows(table, [await formerRowId(table, name)])
    : ledger.readMany([name]));

  const own = [...rows.values()].flatMap(({ formerRows, id }) => [...formerRows, { id, until: Infinity }]);
  const ids = own.map(({ id }) => id);
  const parts = [...own, ...(await earlierHistories(table, ids))];
  const histories = await Promise.all(
    parts.map(async ({ id, until = Infinity }) =>
      (await table.history(id, limit)).filter(({ at }) => at <= until),
    ),
  );

  const entries = new Map(histories.flat().map((entry) => [entry.id, entry]));
  return [...entries.values()].sort((a, b) => b.at - a.at).slice(0, limit);
}
