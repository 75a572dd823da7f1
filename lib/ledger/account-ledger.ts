import { findAccount, type Account, type Policy } from '../policy/policy.ts';
import { identifiersOf } from '../util/identity.ts';
import { groupBy } from '../util/lists.ts';
import { Problem } from '../util/problem.ts';
import type { Notes } from './notes.ts';
import { aboutOf, accountOfRow, bestRow, identityIn, isPlainlyAbout } from './ownership.rules.ts';
import { isCovered } from './repeats.rules.ts';
import type { BaseRow, Entry, Hold, Row, RowSchema, PendingLockdown } from './row-schema.ts';
import { emptyRow, isAccountName, refuseDamaged, type Listing } from './row.ts';
import type { BatchRowStore, Ledger, Table } from './store.ts';
import { asStored, shownAs, withAbout } from './transitions/account.ts';

const CLAIM_TRIES = 3;

/**
 * The ledger, addressed by the policy's names. Each account has one row, which keeps its stored name through renames.
 * So during a deploy, functions with the old policy and the new one share that row.
 */
export class AccountLedger implements Ledger {
  /** Maps a policy name to the stored name that its row was last found under. */
  private readonly storedNames = new Map<string, string>();

  constructor(
    readonly table: Table,
    private readonly policy: Policy,
  ) {}

  rowsOf<R extends BaseRow>(schema: RowSchema<R>): BatchRowStore<R> {
    return {
      read: (name) => this.table.read(name, schema),
      readMany: (names) => this.table.readMany(names, schema),
      write: (row) => this.table.write(row),
    };
  }

  /** Uses only the cache, so it is right only for a name that has been read or claimed. */
  storedNameOf(name: string): string {
    return this.storedNames.get(name) ?? name;
  }

  async read(name: string): Promise<Row> {
    if (!isAccountName(name)) return this.table.read(name);
    const [row] = await this.locate([name], [await this.table.read(this.storedNameOf(name))]);
    return refuseDamaged(row ?? emptyRow(name));
  }

  /** `legacyRows` are rows that no note points to, but that may belong to these accounts. */
  async readMany(names: string[], legacyRows: Row[] = []): Promise<Map<string, Row>> {
    const stored = await this.table.readMany(names.map((name) => this.storedNameOf(name)));
    const rows = await this.locate([...new Set(names)], [...legacyRows, ...stored.values()]);
    return new Map(rows.map((row) => [row.name, row]));
  }

  async write(row: Row): Promise<Row | undefined> {
    const account = findAccount(this.policy, row.name);
    const written = await this.table.write(asStored(account ? withAbout(row, account) : row));
    return written && this.shown(written, row.name);
  }

  /** Takes one call in the usual case, where the row has the expected stored name and `about`. */
  async claim(name: string, pendingLockdown: PendingLockdown, hold: Hold): Promise<Row | undefined> {
    const account = findAccount(this.policy, name);
    if (!account) return this.table.claim(name, pendingLockdown, hold);
    const about = aboutOf(account);
    let claimed = await this.table.claim(this.storedNameOf(name), pendingLockdown, hold, {
      target: about.target,
      name,
    });
    for (let tries = 0; !claimed && tries < CLAIM_TRIES; tries++) {
      const row = await this.read(name);
      if (isCovered(row, pendingLockdown.incident, account)) return undefined;
      const { name: storedName } = asStored(row);
      claimed = await this.table.claim(storedName, pendingLockdown, hold, {
        target: row.about?.target ?? about.target,
        about,
      });
    }
    if (claimed) return this.shown(claimed, name);
    throw new Problem('ledger-failed', `The ledger row of ${name} keeps changing`, 'Try again.', {
      retryable: true,
    });
  }

  async list(listing: Listing): Promise<Row[]> {
    return this.named(await this.table.list(listing));
  }

  /** Gives stored rows their accounts' current names. A removed account's row gets a name that is not in the policy. */
  async named(stored: Row[]): Promise<Row[]> {
    const ofAccounts = stored.filter(({ name }) => isAccountName(name));
    const names = ofAccounts.flatMap((row) => accountOfRow(this.policy, row)?.name ?? []);
    const present = await this.locate([...new Set(names)], ofAccounts);
    const byStoredName = new Map(present.map((row) => [row.storedAs, row]));
    return stored.map((row) => byStoredName.get(row.name) ?? this.shown(row, this.formerName(row)));
  }

  async appendAudit(entries: Entry[], expiresAt: number): Promise<void> {
    await this.findStoredNames(entries.map(({ result }) => result.account));
    return this.table.appendAudit(entries, expiresAt, (name) => this.storedNameOf(name));
  }

  async history(name: string | undefined, limit: number): Promise<Entry[]> {
    if (name === undefined) return this.table.history(name, limit);
    await this.findStoredNames([name]);
    return this.table.history(this.storedNameOf(name), limit);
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

  private shown(stored: Row, name: string): Row {
    if (!isAccountName(name)) return stored;
    this.storedNames.set(name, stored.name);
    return shownAs(stored, name, this.policy);
  }

  private formerName(row: Row): string {
    const { name = row.name, target = identifiersOf(identityIn(row))[0] } = row.about ?? {};
    return findAccount(this.policy, name) ? target || `${row.name}~former` : name;
  }

  private async findStoredNames(names: string[]): Promise<void> {
    const unknown = names.filter((name) => isAccountName(name) && !this.storedNames.has(name));
    if (unknown.length > 0) await this.readMany(unknown);
  }

  private async locate(names: string[], inHand: Row[]): Promise<Row[]> {
    const rows = new Map(inHand.map((row) => [row.name, row]));
    const found = new Map<string, Row>();
    for (const name of names) {
      const [account, row] = [findAccount(this.policy, name), rows.get(this.storedNameOf(name))];
      const isFound = account
        ? row && isPlainlyAbout(row, account)
        : !isAccountName(name) || this.storedNames.has(name);
      if (row && isFound) found.set(name, row);
    }
    const lost = names.filter((name) => !found.has(name));
    if (lost.length > 0) for (const [name, row] of await this.search(lost, rows)) found.set(name, row);
    return [...found].map(([name, row]) => this.shown(row, name));
  }

  /** An identifier, or a name that is not in the policy, resolves to the row that it last referred to. */
  private async search(names: string[], rows: Map<string, Row>): Promise<Map<string, Row>> {
    const noteIdsOf = (name: string): string[] => {
      const account = findAccount(this.policy, name);
      return [`name:${name}`, ...(account ? identifiersOf(account) : [name.toLowerCase()])];
    };
    const load = async (storedNames: string[]): Promise<void> => {
      const missing = storedNames.filter((storedName) => !rows.has(storedName));
      if (missing.length > 0)
        for (const [storedName, row] of await this.table.readMany(missing)) rows.set(storedName, row);
    };
    const notes = await this.table.readNotes('account', names.flatMap(noteIdsOf));
    await load([...names, ...[...notes.values()].map(({ row }) => row)]);
    const held = groupBy(rows.values(), (row) => row.revision > 0 && accountOfRow(this.policy, row)?.name);
    const found = new Map<string, Row>();
    for (const name of names) {
      const account = findAccount(this.policy, name);
      const storedName =
        noteIdsOf(name)
          .map((id) => notes.get(id)?.row)
          .find(Boolean) ?? name;
      const row = account
        ? (bestRow(account, held.get(name) ?? []) ?? (await this.firstFree(account, rows)))
        : rows.get(storedName);
      if (row) found.set(name, row);
    }
    return found;
  }

  /** If another account's row has the name, this one is stored as NAME~2, and so on. */
  private async firstFree(account: Account, rows: Map<string, Row>): Promise<Row> {
    for (let turn = 1; ; turn++) {
      const storedName = turn === 1 ? account.name : `${account.name}~${turn}`;
      const row =
        rows.get(storedName) ??
        (await this.table.readMany([storedName])).get(storedName) ??
        emptyRow(storedName);
      if (row.revision === 0 || accountOfRow(this.policy, row)?.name === account.name) return row;
    }
  }
}
