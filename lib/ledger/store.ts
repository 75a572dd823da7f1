import type { Member } from '../policy/member-schema.ts';
import type { Notes } from './notes.ts';
import type { BaseRow, Entry, Hold, PendingLockdown, Row, RowSchema } from './row-schema.ts';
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

export interface StoredMembers {
  members: Member[];
  /** The names of the records that cannot be read. */
  damaged: string[];
  /** Where the next page begins. */
  next?: string;
}

/** Never out of date, unlike an index. */
export interface MemberReader {
  readMembers(names: string[]): Promise<StoredMembers>;
  listMembers(after?: string): Promise<StoredMembers>;
}

/** Its own methods are for the rows of accounts and responders, by their names in the policy. */
export interface Ledger extends BatchRowStore, MemberReader {
  /** The rows of another kind, such as a channel's. */
  rowsOf<R extends BaseRow>(schema: RowSchema<R>): BatchRowStore<R>;
  /** Adds the hold and gives the row, or gives undefined if the incident is covered. */
  claim(name: string, pendingLockdown: PendingLockdown, hold: Hold): Promise<Row | undefined>;
  /** From an index, so the rows may be a moment old. A damaged row is left out, so that it holds up no other. */
  list(listing: Listing): Promise<Row[]>;
  readNotes<K extends keyof Notes>(kind: K, ids: string[]): Promise<Map<string, Notes[K]>>;
  /** Without `expiresAt` they are kept for good. */
  writeNotes<K extends keyof Notes>(kind: K, notes: Map<string, Notes[K]>, expiresAt?: number): Promise<void>;
  appendAudit(entries: Entry[], expiresAt: number): Promise<void>;
  /** Of all accounts, newest first. */
  history(limit: number): Promise<Entry[]>;
}

/** What the index says of a row that is listed as `guarded`. */
export type ListedRow = Pick<Row, 'id' | 'target' | 'inPolicy' | 'identity'> & { name?: string };

/** The ledger as it is stored, by the rows' ids. */
export interface Table extends Pick<Ledger, 'readNotes' | 'writeNotes'>, MemberReader {
  /** False if the name is taken. */
  addMember(member: Member): Promise<boolean>;
  putMember(member: Member): Promise<void>;
  deleteMember(name: string): Promise<void>;
  /** Without a schema, the row is an account's or a responder's. */
  read<R extends BaseRow = Row>(id: string, schema?: RowSchema<R>): Promise<R>;
  readMany<R extends BaseRow = Row>(ids: string[], schema?: RowSchema<R>): Promise<Map<string, R>>;
  /** In one batch: these rows, and the ids that these `account` notes point to. */
  lookUp(ids: string[], noteIds: string[]): Promise<{ rows: Map<string, Row>; pointers: string[] }>;
  write<R extends BaseRow>(row: R): Promise<R | undefined>;
  /** It also gives undefined if a stored row is not filed with this secret, has moved or has another format. */
  claim(
    place: { id: string; name: string; secret?: string },
    pendingLockdown: PendingLockdown,
    hold: Hold,
  ): Promise<Row | undefined>;
  list(listing: string): Promise<Row[]>;
  listGuarded(): Promise<ListedRow[]>;
  appendAudit(entries: Entry[], expiresAt: number, idOf?: (account: string) => string): Promise<void>;
  /** Newest first. With no id, of all accounts. */
  history(id: string | undefined, limit: number): Promise<Entry[]>;
}
