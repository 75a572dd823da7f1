// Reading rows that may have moved.
import { successorOf } from './ownership.rules.ts';
import type { Row } from './row-schema.ts';
import { emptyRow } from './row.ts';
import type { Table } from './store.ts';

/** Adds these rows to `rows`, and each that one of them has moved to. */
export async function loadRows(table: Table, ids: string[], rows: Map<string, Row>): Promise<void> {
  const movedTo = [...rows.values()].flatMap((row) => row.movedTo ?? []);
  const missing = [...ids, ...movedTo].filter((id) => !rows.has(id));
  if (missing.length === 0) return;

  for (const [id, row] of await table.readMany(missing)) rows.set(id, row);
  await loadRows(table, [], rows);
}

/** For ids from a note or a page: the row that has each one's state now. */
export async function readCurrentRows(table: Table, ids: string[]): Promise<Map<string, Row>> {
  const rows = new Map<string, Row>();
  await loadRows(table, ids, rows);

  const currentOf = (row: Row): Row => {
    const next = successorOf(row, rows);
    return next ? currentOf(next) : row;
  };
  return new Map(ids.map((id) => [id, currentOf(rows.get(id) ?? emptyRow(id))]));
}
