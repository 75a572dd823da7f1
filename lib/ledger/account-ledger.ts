import pMap from 'p-map';
import { accountWith, findAccount, withAnyOf, type Account, type Policy } from '../policy/policy.ts';
import { systemClock, type Clock } from '../util/clock.ts';
import { Problem } from '../util/problem.ts';
import { findRows, pointersTo } from './find-rows.ts';
import { unnotedRowIds } from './migration.ts';
import type { Notes } from './notes.ts';
import { hasJustLeft, isFiled, isStray, isUpToDate, rowIdOf } from './ownership.rules.ts';
import { isCovered } from './repeats.rules.ts';
import type { BaseRow, Entry, Hold, PendingLockdown, Row, RowSchema } from './row-schema.ts';
import { hasHold, refuseDamaged, type Listing } from './row.ts';
import type { BatchRowStore, Ledger, StoredMembers, Table } from './store.ts';
import { withFiled, withMovedTo, withName } from './transitions/account.ts';
import { withClaim } from './transitions/status.ts';
import { updateRow } from './update.ts';

const AT_ONCE = 16;

/** The ledger by the policy's names. Each stands for the row that is filed under its account's identifier. */
export class AccountLedger implements Ledger {
  /** The id of the row that was last given out under each name, also one that the policy lacks. */
  private readonly ids = new Map<string, string>();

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
    return this.ids.get(name) ?? this.firstIdOf(name);
  }

  /** Lets a name that the policy lacks stand for this row. */
  keepName(name: string, { id }: Row): void {
    this.ids.set(name, id);
  }

  async read(name: string): Promise<Row> {
    return this.completeOne(name, await this.table.read(this.firstIdOf(name)));
  }

  async readMany(names: string[], alsoLookAt: string[] = []): Promise<Map<string, Row>> {
    const stored = await this.table.readMany(names.map((name) => this.firstIdOf(name)));
    const byName = names.flatMap((name) => {
      const row = stored.get(this.firstIdOf(name));
      return row ? [[name, row] as const] : [];
    });
    return this.complete(new Map(byName), alsoLookAt);
  }

  /** Also finds an earlier row to which nothing leads. Too slow for a lockdown. */
  async search(names: string[], alsoLookAt: string[] = []): Promise<Row[]> {
    if (names.length === 0) return [];
    const rows = await this.readMany(names, [...alsoLookAt, ...(await unnotedRowIds(this.table, names))]);
    return [...rows.values()];
  }

  /** The row that it takes over is marked first, so that whoever has read that one can no longer write it. */
  async write({ origin, ...row }: Row): Promise<Row | undefined> {
    refuseDamaged(row);
    const account = findAccount(this.policy, row.name);
    if (hasJustLeft(row, account, this.clock.now()) && !row.pendingLockdown) {
      if (row.lease) throw new Problem('unknown-account', `${row.name} has left its group meanwhile`, '');
      return this.table.write(row);
    }

    const pointers = account && !isUpToDate(row, account) ? pointersTo(row, account, origin) : undefined;

    const [isMarked] = await Promise.all([
      !origin || origin.movedTo === row.id || this.table.write(withMovedTo(origin, row.id)),
      pointers?.size && this.table.writeNotes('account', pointers),
    ]);
    if (!isMarked) return undefined;
    return this.table.write(account ? withFiled(row, account, this.clock.now()) : row);
  }

  /** One call, for a row that is filed. For a new one, a second shows whether an earlier row makes this a repeat. */
  async claim(name: string, pendingLockdown: PendingLockdown, hold: Hold): Promise<Row | undefined> {
    const { secret } = findAccount(this.policy, name) ?? {};
    const claimed = await this.table.claim({ id: this.firstIdOf(name), name, secret }, pendingLockdown, hold);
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
  private async named(stored: Row[]): Promise<Row[]> {
    const { policy } = this;
    const filedFor = (row: Row): Account | undefined => {
      const account = accountWith(policy, row.target ?? '');
      return account && rowIdOf(account) === row.id && isFiled(row, account) ? account : undefined;
    };
    const claimants = stored
      .filter((row) => row.target !== undefined && !filedFor(row))
      .flatMap(({ name, target = '', key }) => [
        accountWith(policy, target),
        findAccount(policy, name),
        withAnyOf(policy, key?.owner ?? {}),
      ])
      .flatMap((account) => account?.name ?? []);
    const theirs = claimants.length > 0 ? [...(await this.readMany(claimants)).values()] : [];
    const byId = new Map(theirs.map((row) => [row.id, row]));

    return stored.map((row) => {
      if (row.target === undefined) return row;
      return byId.get(row.id) ?? withName(row, filedFor(row)?.name ?? this.freeNameFor(row));
    });
  }

  /** Those that no account of the policy has, each under a name that the policy lacks. */
  async straysAmong(stored: Row[]): Promise<Row[]> {
    return (await this.named(stored)).filter((row) => isStray(this.policy, row));
  }

  /**
   * Gives each account a row, so that its first claim takes one call and the sweep can see it leave.
   * Returns the listed rows that are no account's.
   */
  async fileAll(): Promise<Row[]> {
    const { table, policy } = this;
    const listed = (await Promise.all([table.listGuarded(), table.list('wanted')])).flat();
    const byId = new Map(listed.map((row) => [row.id, row]));
    const isListed = (id: string, account: Account | undefined): boolean => {
      const row = byId.get(id);
      return account !== undefined && row?.name === account.name && isUpToDate(row, account);
    };
    const unlisted = policy.accounts.filter((account) => !isListed(rowIdOf(account), account));
    const unguarded = listed.flatMap(({ id, target }) =>
      target === undefined || accountWith(policy, target) ? [] : id,
    );

    const names = unlisted.map(({ name }) => name);
    const rows = await this.search(names, unguarded);
    const toFile = rows.filter((row) => !row.damage && !isListed(row.id, findAccount(policy, row.name)));
    await pMap(toFile, (row) => this.write(row), { concurrency: AT_ONCE });

    // An entry whose identifier has slipped does not use the row under it.
    const inUse = new Set(rows.flatMap(({ id, origin }) => [id, origin?.id]));
    const ids = [...unguarded, ...unlisted.map(rowIdOf)].filter((id) => byId.has(id) && !inUse.has(id));
    const others = ids.length > 0 ? [...(await table.readMany(ids)).values()] : [];
    return this.straysAmong(others.filter(({ movedTo, damage }) => !movedTo && !damage));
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

  readMembers(names: string[]): Promise<StoredMembers> {
    return this.table.readMembers(names);
  }

  listMembers(after?: string): Promise<StoredMembers> {
    return this.table.listMembers(after);
  }

  /** Where the search for a name's row begins, and nearly always ends. */
  private firstIdOf(name: string): string {
    const account = findAccount(this.policy, name);
    return account ? rowIdOf(account) : (this.ids.get(name) ?? name);
  }

  private freeNameFor(row: Row): string {
    const isFree = (name: string): boolean =>
      !findAccount(this.policy, name) && (this.ids.get(name) ?? row.id) === row.id;
    const name = [row.name, row.target].find((one) => one && isFree(one)) ?? `${row.id}~former`;
    this.ids.set(name, row.id);
    return name;
  }

  private async completeOne(name: string, stored: Row): Promise<Row> {
    const rows = await this.complete(new Map([[name, stored]]));
    return refuseDamaged(rows.get(name) ?? stored);
  }

  /** Looks at the other rows that an account may have had, unless the one under its identifier is filed. */
  private async complete(stored: Map<string, Row>, alsoLookAt: string[] = []): Promise<Map<string, Row>> {
    const unfiled = new Map<Account, Row>();
    for (const [name, row] of stored) {
      const account = findAccount(this.policy, name);
      // A member's identifier cannot slip, so it has had no other row.
      if (account && !account.member && !isFiled(row, account)) unfiled.set(account, row);
    }
    const found = await findRows(this, unfiled, alsoLookAt);

    const rows = new Map<string, Row>();
    for (const [name, first] of stored) {
      const row = found.get(name) ?? first;
      if (row.target !== undefined) this.ids.set(name, row.id);
      rows.set(name, withName(row, name));
    }
    return rows;
  }
}
