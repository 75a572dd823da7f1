import { fingerprint, type Incident } from '../../core/incident.ts';
import { isCovered, type Hold, type Row } from '../../core/row.ts';
import { SECOND } from '../../core/time.ts';
import { TWIN_GRACE_MS, updateRow, watchRow } from '../rows.ts';
import type { Run } from '../run.ts';
import { withTimeout } from '../with-timeout.ts';

const HOLD_MS = 60 * SECOND;
/** A remove-all goes out only with this much of its hold left: more than the longest time-out. */
const HOLD_MARGIN_MS = 25 * SECOND;

/** A lockdown's standing in the ledger for one account. It never throws: a broken ledger stops nothing. */
export class Claim {
  state: 'none' | 'held' | 'covered' | 'unavailable' = 'none';
  /** As last seen. */
  row: Row | undefined;
  /** What other deliveries of the same incident had left in the row when we came. */
  earlier: Hold[] = [];
  takenAt = 0;
  private until = 0;
  private readonly incidentKey: string;

  constructor(
    private readonly run: Run,
    private readonly account: string,
    private readonly incident: Incident,
  ) {
    this.incidentKey = fingerprint(incident.id);
  }

  /** Renews a hold that a wait has worn down; the incident may turn out to be covered by now. */
  async keep(): Promise<void> {
    if (this.state === 'held' && this.until - this.run.clock.now() < HOLD_MARGIN_MS) await this.addHold();
  }

  isOurs(hold: Hold): boolean {
    return hold.run === this.run.id && hold.incident === this.incidentKey;
  }

  endedHold(progress: Pick<Hold, 'keysRemoved' | 'awaitsCheck'>): Hold {
    return { run: this.run.id, incident: this.incidentKey, at: this.takenAt, until: 0, ...progress };
  }

  async take(): Promise<void> {
    this.takenAt = this.run.clock.now();
    await this.addHold();
    if (!this.row) return;
    this.earlier = this.row.holds.filter((hold) => hold.incident === this.incidentKey && !this.isOurs(hold));
    const twin = this.earlier.find((hold) => hold.until > this.takenAt);
    if (twin) await this.waitForTwin(this.row, twin);
  }

  private async waitForTwin(start: Row, twin: Hold): Promise<void> {
    const isDone = (row: Row): boolean => isCovered(row, this.incident);
    const restorerIn = (row: Row): Hold | undefined =>
      row.holds.find((hold) => hold.incident === this.incidentKey && hold.isRestoring);
    const watching = watchRow(
      this.run,
      start,
      twin.at + TWIN_GRACE_MS,
      (row) => isDone(row) || restorerIn(row) !== undefined,
    );
    let row = await withTimeout(this.run.clock, TWIN_GRACE_MS, watching).catch(() => start);
    // The keys are gone and checked by then, so this longer wait holds no revocation back.
    row = await watchRow(this.run, row, restorerIn(row)?.until ?? 0, isDone);
    this.row = row;
    if (isDone(row)) this.state = 'covered';
  }

  async noteRestoring(): Promise<void> {
    if (this.state !== 'held' || !this.row) return;
    const mark = (row: Row): Row => ({
      ...row,
      holds: row.holds.map((hold) => (this.isOurs(hold) ? { ...hold, isRestoring: true } : hold)),
    });
    await updateRow(this.run.ledger, this.row, mark).catch(() => undefined);
  }

  private async addHold(): Promise<void> {
    const at = this.run.clock.now();
    this.until = at + HOLD_MS;
    try {
      const hold = { run: this.run.id, incident: this.incidentKey, at, until: this.until };
      this.row = await this.run.ledger.claim(this.account, this.incident, hold);
      this.state = this.row ? 'held' : 'covered';
    } catch {
      this.state = 'unavailable';
    }
  }
}
