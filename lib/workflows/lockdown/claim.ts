import { fingerprint, type Incident } from '../../core/incident.ts';
import { isCovered, type Hold, type Row } from '../../core/row.ts';
import { SECOND } from '../../core/time.ts';
import { TWIN_GRACE_MS, watchRow } from '../rows.ts';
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
    if (!twin) return;
    const isDone = (row: Row): boolean => isCovered(row, this.incident);
    const watching = watchRow(this.run, this.row, twin.at + TWIN_GRACE_MS, isDone);
    this.row = await withTimeout(this.run.clock, TWIN_GRACE_MS, watching).catch(() => this.row);
    if (this.row && isDone(this.row)) this.state = 'covered';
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
