import pMap from 'p-map';
import { accountWith, findAccount, targetId, type Account, type Policy } from '../policy/policy.ts';
import { systemClock, type Clock } from '../util/clock.ts';
import { identifiersOf } from '../util/identity.ts';
import { completeRow, earlierPlaces, unnotedRowIds } from './migration.ts';
import { secretNoteId, type Notes } from './notes.ts';
import { accountOfRow, isFiled, isStray, rowFinder, rowIdOf } from './ownership.rules.ts';
import { loadRows } from './read-rows.ts';
import { isCovered } from './repeats.rules.ts';
import type { BaseRow, Entry, Hold, PendingLockdown, Row, RowSchema } from './row-schema.ts';
import { accountRowId, emptyRow, hasHold, refuseDamaged, type Listing } from './row.ts';
import type { BatchRowStore, Ledger, ListedRow, Table } from './store.ts';
import { withFiled, withMovedTo, withName } from './transitions/account.ts';
import { withClaim } from './transitions/status.ts';
import { updateRow } from './update.ts';

const AT_ONCE = 16;

/** The ledger by the policy's names. Each stands for the row that is filed under its account's identifier. */
export class AccountLedger implements Ledger {
  /** Every account has had a row since this process began. */
  hasFiledAll = false;
  /** The ids of the rows that were given out under a name which the policy lacks. */
  private readonly strayIds = new Map<string, string>();

  constructor(
    readonly table: Table,
    readonly policy: Policy,
    private readonly clock: Pick<Clock, 'now'> = systemClock,
  ) {}

  rowsOf<R extends BaseRow>(schema: RowSchema<R>): BatchRowStore<R> {
    return {
      read: (name) => this.table.read(name, schema),
      readMany: (names) => this.table.readMany(names, schema),
      write: (row) => this.table.write(row),
    };
  }

  idOf(name: string): string {
    const account = findAccount(this.policy, name);
    return account ? rowIdOf(account) : (this.strayIds.get(name) ?? name);
  }

  async read(name: string): Promise<Row> {
    return this.completeOne(name, await this.table.read(this.idOf(name)));
  }

  async readMany(names: string[], alsoLookAt: string[] = []): Promise<Map<string, Row>> {
    const stored = await this.table.readMany(names.map((name) => this.idOf(name)));
    const rows = names.map((name) =>
      withName(stored.get(this.idOf(name)) ?? emptyRow(this.idOf(name)), name),
    );
    return new Map((await this.complete(rows, alsoLookAt)).map((row) => [row.name, row]));
  }

  /** The row that it takes over is marked first, so that whoever has read that one can no longer write it. */
  async write({ origin, ...row }: Row): Promise<Row | undefined> {
    refuseDamaged(row);
    if (origin && origin.movedTo !== row.id && !(await this.table.write(withMovedTo(origin, row.id))))
      return undefined;

    const account = accountOfRow(this.policy, row);
    return this.table.write(account ? withFiled(row, account, this.clock.now()) : row);
  }

  /** One call, for a row that is filed. For a new one, a second shows whether an earlier row makes this a repeat. */
  async claim(name: string, pendingLockdown: PendingLockdown, hold: Hold): Promise<Row | undefined> {
    const claimed = await this.table.claim(this.idOf(name), name, pendingLockdown, hold);
    const start = claimed ? await this.completeOne(name, claimed) : name;

    const row = await updateRow(this, start, (current) => {
      if (!hasHold(current, hold) && !isCovered(current, pendingLockdown.incident))
        return withClaim(current, pendingLockdown, hold);
      // A copy is written, which finishes the move.
      return current.origin ? withName(current, name) : current;
    });
    return hasHold(row, hold) ? row : undefined;
  }

  async list(listing: Listing): Promise<Row[]> {
    return this.named(await this.table.list(listing));
  }

  /** Gives stored rows their accounts' names. Any other row gets a name that the policy lacks. */
  named(stored: Row[]): Promise<Row[]> {
    return this.complete(stored.map((row) => withName(row, this.nameOf(row))));
  }

  /**
   * Gives each account a row, so that its first claim takes one call and the sweep can see it leave.
   * Returns the listed rows that are no account's.
   */
  async fileAll(): Promise<Row[]> {
    const { table, policy } = this;
    const listed = (await Promise.all([table.listGuarded(), table.list('wanted')])).flat();
    const byId = new Map(listed.map((row) => [row.id, row]));
    const isListed = (account: Account): boolean => {
      const row = byId.get(rowIdOf(account));
      return row?.name === account.name && isFiled(row, account);
    };
    const names = policy.accounts.filter((account) => !isListed(account)).map(({ name }) => name);
    const isUnguarded = ({ target }: ListedRow): boolean =>
      target !== undefined && !accountWith(policy, target);
    const unguarded = listed.filter(isUnguarded).map(({ id }) => id);

    const others = names.length > 0 ? [...unguarded, ...(await unnotedRowIds(table, names))] : [];
    const rows = names.length > 0 ? [...(await this.readMany(names, others)).values()] : [];
    await pMap(rows, async (row) => row.damage ?? (await this.write(row)), { concurrency: AT_ONCE });
    this.hasFiledAll = true;

    const origins = new Set(rows.map(({ origin }) => origin?.id));
    const ids = unguarded.filter((id) => !origins.has(id));
    const strays = ids.length > 0 ? [...(await table.readMany(ids)).values()] : [];
    return this.named(strays.filter(({ movedTo, damage }) => !movedTo && !damage));
  }

  appendAudit(entries: Entry[], expiresAt: number): Promise<void> {
    return this.table.appendAudit(entries, expiresAt, (name) => this.idOf(name));
  }

  history(limit: number): Promise<Entry[]> {
    return this.table.history(undefined, limit);
  }

  readNotes<K extends keyof Notes>(kind: K, ids: string[]): Promise<Map<string, Notes[K]>> {
    return this.table.readNotes(kind, ids);
  }

  writeNotes<K extends keyof Notes>(
    kind: K,
    notes: Map<string, Notes[K]>,
    expiresAt?: number,
  ): Promise<void> {
    return this.table.writeNotes(kind, notes, expiresAt);
  }

  private nameOf(row: Row): string {
    if (!isStray(this.policy, row)) return accountOfRow(this.policy, row)?.name ?? row.name;

    const isFree = (name: string): boolean =>
      !findAccount(this.policy, name) && (this.strayIds.get(name) ?? row.id) === row.id;
    const name = [row.name, row.target].find((one) => one && isFree(one)) ?? `${row.id}~former`;
    this.strayIds.set(name, row.id);
    return name;
  }

  private async completeOne(name: string, stored: Row): Promise<Row> {
    const [row = stored] = await this.complete([withName(stored, name)]);
    return refuseDamaged(row);
  }

  /** Looks at the other rows that an account may have had, unless its own is filed. */
  private async complete(rows: Row[], alsoLookAt: string[] = []): Promise<Row[]> {
    const accountToFile = (row: Row): Account | undefined => {
      const account = accountOfRow(this.policy, row);
      return account && !isFiled(row, account) ? account : undefined;
    };
    const unfiled = rows.filter(accountToFile);
    if (unfiled.length === 0) return rows;

    const places = unfiled.flatMap((row) => accountToFile(row) ?? []).map(otherPlacesOf);
    const { rows: found, pointers } = await this.table.lookUp(
      [...places.flatMap(({ ids }) => ids), ...alsoLookAt],
      places.flatMap(({ noteIds }) => noteIds),
    );
    for (const row of unfiled) found.set(row.id, row);
    await loadRows(this.table, pointers, found);

    const completed = new Map([...found].map(([id, row]) => [id, completeRow(this.policy, row)]));
    const findRow = rowFinder(this.policy, completed);
    return rows.map((row) => {
      const account = accountToFile(row);
      return account ? withName(findRow(account, row), row.name) : row;
    });
  }
}

function otherPlacesOf(account: Account): { ids: string[]; noteIds: string[] } {
  const identifiers = identifiersOf(account);
  const { ids, noteIds } = earlierPlaces(account.name, identifiers);
  return {
    ids: [...ids, ...identifiers.filter((one) => one !== targetId(account)).map(accountRowId)],
    noteIds: account.secret ? [...noteIds, secretNoteId(account.secret)] : noteIds,
  };
}
