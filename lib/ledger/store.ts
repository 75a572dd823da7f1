import type { AccountNote, Notes } from './notes.ts';
import type { About, BaseRow, Entry, Hold, Row, RowSchema, PendingLockdown } from './row-schema.ts';
import type { Listing } from './row.ts';

export interface RowStore<R extends BaseRow = Row> {
  /** A name never written gives an empty row. */
  read(name: string): Promise<R>;
  /** Writes the row unless it has changed since it was read; gives the written row, or nothing. */
  write(row: R): Promise<R | undefined>;
}

export interface BatchRowStore<R extends BaseRow = Row> extends RowStore<R> {
  /** A damaged row comes with its `damage`, so that it holds up no other. `read` throws for one. */
  readMany(names: string[]): Promise<Map<string, R>>;
}

/** Its own methods are for the rows of accounts and responders, by their names in the policy. */
export interface Ledger extends BatchRowStore {
  /** The rows of another kind, such as a channel's. */
  rowsOf<R extends BaseRow>(schema: RowSchema<R>): BatchRowStore<R>;
  /** In one call: adds the hold and gives the row, or gives undefined if the wanted incident is covered. */
  claim(name: string, pendingLockdown: PendingLockdown, hold: Hold): Promise<Row | undefined>;
  /** From an index, so the rows may be a moment old. A damaged row is left out, so that it holds up no other. */
  list(listing: Listing): Promise<Row[]>;
  readNotes<K extends keyof Notes>(kind: K, ids: string[]): Promise<Map<string, Notes[K]>>;
  /** Without `expiresAt` they are kept for good. */
  writeNotes<K extends keyof Notes>(kind: K, notes: Map<string, Notes[K]>, expiresAt?: number): Promise<void>;
  appendAudit(entries: Entry[], expiresAt: number): Promise<void>;
  /** Newest first. */
  history(account: string | undefined, limit: number): Promise<Entry[]>;
}

/**
 * Which account a claimed row must be about. With `name`, the row must say so already. With `about`, a row that
 * names no account is accepted too, and `about` is written into it.
 */
export type Expected = { target: string } & (
  { name: string; about?: undefined } | { name?: undefined; about: About }
);

/** The ledger as it is stored, where a name is the one that a row is stored under. */
export interface Table extends Omit<Ledger, 'rowsOf'> {
  /** Without a schema, the row is an account's or a responder's. */
  read<R extends BaseRow = Row>(name: string, schema?: RowSchema<R>): Promise<R>;
  readMany<R extends BaseRow = Row>(names: string[], schema?: RowSchema<R>): Promise<Map<string, R>>;
  write<R extends BaseRow>(row: R): Promise<R | undefined>;
  /** It also gives undefined if the row is not as expected. */
  claim(
    name: string,
    pendingLockdown: PendingLockdown,
    hold: Hold,
    expected?: Expected,
  ): Promise<Row | undefined>;
  appendAudit(entries: Entry[], expiresAt: number, storedNameOf?: (account: string) => string): Promise<void>;
  /** The notes of the accounts that are guarded, by identifier. From an index. */
  listGuarded(): Promise<Map<string, AccountNote>>;
}
