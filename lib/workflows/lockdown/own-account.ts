import { fingerprint } from '../../core/incident.ts';
import { hasCode } from '../../core/problem.ts';
import { isNewKey, type Result } from '../../core/report.ts';
import { responderRowName, withKeysGone } from '../../core/row.ts';
import { SECOND } from '../../core/time.ts';
import { isSameAccount, type Session, type Target } from '../../noon/session.ts';
import type { ResponderPolicy } from '../../policy/policy.ts';
import { park, readParked, unpark, type Parked } from '../keys/parked-session.ts';
import { describeFate, fateOf, healResponder, restoreResponder } from '../keys/restore-responder.ts';
import { updateRow } from '../rows.ts';
import { told, type Ending, type Run } from '../run.ts';
import { withTimeout } from '../with-timeout.ts';
import { countKnownKeys, type ResponderNews } from './conclude.ts';
import type { Job } from './job.ts';
import { locateResponder } from './locate-responder.ts';

const PARK_PATIENCE_MS = SECOND;

/** The steps around a lockdown that takes, or may take, the responder's own key. */
export class OwnAccount {
  private news: ResponderNews | undefined;
  private parked: Parked | undefined;
  private isParkingOver = false;
  private readonly parking = new Map<string, Promise<void>>();

  constructor(
    private readonly run: Run,
    private readonly responder: ResponderPolicy,
    private identity: Target,
    private readonly jobs: Job[],
  ) {
    for (const job of jobs) job.beforeRemoval = (session) => this.parkOnce(session, job);
  }

  /** Right after the check: gives the responder a new key while its session is open. */
  async restore(): Promise<void> {
    const { run, responder } = this;
    const [acted] = this.jobs.filter(
      ({ verdict, eviction }) => eviction.lastSentAt > 0 || verdict?.kind === 'failed',
    );
    if (!acted) return;
    this.parked = await readParked(run.secrets, responder.secret).catch(() => undefined);
    if (this.jobs.some((job) => job.eviction.revoked && this.holdsResponder(job) === undefined)) {
      this.identity = await locateResponder(
        run.responder(responder),
        this.jobs.map((job) => job.account),
        run.overtime,
      );
    }
    for (const job of this.jobs) this.acceptRefusalAsCheck(job, false);
    if (!this.parked && this.parking.size === 0) return;
    const checked = this.jobs.filter((job) => job.verdict?.kind === 'contained' && this.holdsResponder(job));
    await Promise.all(checked.map(({ claim }) => claim.noteRestoring()));
    const keysKnown = await this.forgetResponderKeys();
    const { result } = await restoreResponder(run, responder, {
      action: 'lockdown',
      incident: acted.incident,
      toldElsewhere: true,
    });
    for (const job of this.jobs) this.acceptRefusalAsCheck(job, fateOf(result) === 'locked-out');
    this.isParkingOver = fateOf(result) !== 'pending';
    this.news = this.newsOf(result, keysKnown);
  }

  private newsOf(result: Result, keysKnown: number): ResponderNews {
    const wasTaken = this.jobs.some((job) => this.tookResponderKey(job));
    if (!wasTaken && result.outcome === 'healthy') return { keysKnown: 0 };
    if (!wasTaken && fateOf(result) === 'pending') {
      return {
        keysKnown: 0,
        notes: ["The responder's own key may have been revoked too. The next heartbeat will find out."],
      };
    }
    const isAtRisk = fateOf(result) === 'pending' && !this.parked;
    const risk =
      'Its session could not be saved, and lasts only as long as this Lambda instance. If no message about a new key follows, enroll one.';
    const notes = [...(notesOn(result) ?? []), ...(isAtRisk ? [risk] : [])];
    return {
      keysKnown,
      ...describeFate(result, this.responder),
      notes: notes.length > 0 ? notes : undefined,
      possibleOrphan: result.possibleOrphan,
    };
  }

  newsFor(job: Job): ResponderNews | undefined {
    return this.holdsResponder(job) === false ? undefined : this.news;
  }

  /** After the outcome is recorded: until then a redelivery needs the parked session. */
  async tidy(): Promise<Ending[]> {
    const { run, responder, news } = this;
    if (this.isParkingOver) await unpark(run, responder, this.parked);
    const repeat = news ? undefined : this.jobs.find(({ verdict }) => verdict?.kind === 'duplicate');
    const healed =
      repeat &&
      (await healResponder(run, responder, { action: 'heartbeat', incident: repeat.incident }).catch(
        () => undefined,
      ));
    return typeof healed === 'object' ? [told(healed)] : [];
  }

  private parkOnce(session: Session, { account, incident }: Job): Promise<void> {
    const { run, responder } = this;
    const proof = session.openedAt >= run.startedAt && { keyWorkedFor: fingerprint(incident.id) };
    const parked = { session: { ...session, ...proof }, account: account.name };
    const parking =
      this.parking.get(session.cookie) ??
      withTimeout(run.clock, PARK_PATIENCE_MS, park(run, responder, parked)).catch(() =>
        run.log.warn('The session could not be parked; revoking regardless'),
      );
    this.parking.set(session.cookie, parking);
    return parking;
  }

  /** Undefined while Noon has not said who the responder is. */
  private holdsResponder({ account }: Job): boolean | undefined {
    return (
      isSameAccount(this.identity, account) ?? isSameAccount(this.parked?.session.identity ?? {}, account)
    );
  }

  private tookResponderKey(job: Job): boolean {
    return job.eviction.revoked && this.holdsResponder(job) === true;
  }

  /** Where the session dies with its key no second removal is possible, and the refused login is the check. */
  private acceptRefusalAsCheck(job: Job, wasRefusedSince: boolean): void {
    const { verdict, eviction } = job;
    if (verdict?.kind !== 'failed' || !this.holdsResponder(job)) return;
    if (!wasRefusedSince && !hasCode(verdict.error, 'key-refused')) return;
    // With no answer from the removal, only a key that worked a moment before it proves anything.
    const diedInThisIncident = this.parked?.session.keyWorkedFor === fingerprint(job.incident.id);
    if (!eviction.revoked && !diedInThisIncident) return;
    eviction.countUncertain ||= !eviction.revoked;
    eviction.revoked = true;
    eviction.lastSentAt = this.run.clock.now();
    job.verdict = { kind: 'contained' };
  }

  /** Also stops any renewal of the responder's key that is under way. Gives how many keys it had. */
  private async forgetResponderKeys(): Promise<number> {
    let keysKnown = 1;
    if (!this.jobs.some((job) => this.tookResponderKey(job))) return keysKnown;
    await updateRow(this.run.ledger, responderRowName(this.responder.secret), (row) => {
      keysKnown = Math.max(keysKnown, countKnownKeys(row));
      return {
        ...withKeysGone(row),
        epoch: row.epoch + 1,
        intent: row.lease && row.lease.until > this.run.clock.now() ? row.intent : undefined,
      };
    }).catch(() => undefined);
    return keysKnown;
  }
}

function notesOn(result: Result): string[] | undefined {
  if (isNewKey(result)) return [`The responder's new key is ${result.keyId}, in ${result.secret}.`];
  if (result.outcome !== 'failed' || fateOf(result) === 'locked-out') return result.notes;
  return [`The responder's new key failed: ${result.error}. ${result.cure}`, ...(result.notes ?? [])];
}
