// The search for an account's row, when the one under its identifier is not filed for it.
import { accountWith, targetId, type Account, type Policy } from '../policy/policy.ts';
import { identifiersOf } from '../util/identity.ts';
import { completeRow, earlierPlaces } from './migration.ts';
import type { Notes } from './notes.ts';
import { rowFinder } from './ownership.rules.ts';
import { loadRows } from './read-rows.ts';
import type { Row } from './row-schema.ts';
import { accountRowId } from './row.ts';
import type { Table } from './store.ts';

const secretNoteIds = ({ secret }: Account): string[] => (secret ? [`secret:${secret}`] : []);

/** The notes that lead to the row once the policy gives its account another identifier. */
export function pointersTo(row: Row, account: Account, origin?: Row): Map<string, Notes['account']> {
  const others = identifiersOf(account).filter((identifier) => identifier !== targetId(account));
  return new Map([...secretNoteIds(account), ...others].map((id) => [id, { row: row.id, was: origin?.id }]));
}

async function loadRowsNear(
  table: Table,
  accounts: Account[],
  alsoLookAt: string[],
  loaded: Map<string, Row>,
): Promise<void> {
  const ids = [...alsoLookAt];
  const noteIds: string[] = [];
  for (const account of accounts) {
    const identifiers = identifiersOf(account);
    const earlier = earlierPlaces(account.name, identifiers);
    ids.push(...earlier.ids, ...identifiers.map(accountRowId));
    noteIds.push(...earlier.noteIds, ...secretNoteIds(account));
  }

  const missing = ids.filter((id) => !loaded.has(id));
  const { rows, pointers } = await table.lookUp(missing, noteIds);
  for (const [id, row] of rows) loaded.set(id, row);
  await loadRows(table, pointers, loaded);
}

/** `unfiled` has the row under each account's identifier. Gives each account's row, by its name. */
export async function findRows(
  { table, policy }: { table: Table; policy: Policy },
  unfiled: Map<Account, Row>,
  alsoLookAt: string[],
): Promise<Map<string, Row>> {
  if (unfiled.size === 0) return new Map();
  const accounts = [...unfiled.keys()];
  const loaded = new Map([...unfiled.values()].map((row) => [row.id, row]));
  await loadRowsNear(table, accounts, alsoLookAt, loaded);

  // If another entry now names the identifier of such a row, it matters whether that entry has a row elsewhere.
  const secrets = new Set(accounts.flatMap(({ secret }) => secret ?? []));
  const rivals = [...loaded.values()]
    .filter(({ inPolicy }) => secrets.has(inPolicy?.secret ?? ''))
    .flatMap(({ target = '' }) => accountWith(policy, target) ?? [])
    .filter((rival) => !unfiled.has(rival));
  if (rivals.length > 0) await loadRowsNear(table, rivals, [], loaded);

  const completed = new Map([...loaded].map(([id, row]) => [id, completeRow(policy, row)]));
  const findRow = rowFinder(policy, completed);
  return new Map([...unfiled].map(([account, own]) => [account.name, findRow(account, own)]));
}
