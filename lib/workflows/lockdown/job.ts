import type { Incident } from '../../core/incident.ts';
import { failed, hasCode } from '../../core/problem.ts';
import type { Session } from '../../noon/session.ts';
import { responderOf, type Account } from '../../policy/policy.ts';
import { Eviction } from '../eviction.ts';
import type { Run } from '../run.ts';
import { Claim } from './claim.ts';

export type Verdict =
  { kind: 'contained' | 'contested' | 'duplicate' | 'out-of-time' } | { kind: 'failed'; error: unknown };

class Covered extends Error {}

/** One incident's work on one account. Its steps never throw: they end in a verdict. */
export class Job {
  verdict: Verdict | undefined;
  /** Runs before each remove-all, with the session that will carry it. */
  beforeRemoval: ((session: Session) => Promise<void>) | undefined;
  readonly claim: Claim;
  readonly eviction: Eviction;
  private preparing: Promise<void> | undefined;

  constructor(
    private readonly run: Run,
    readonly account: Account,
    readonly incident: Incident,
  ) {
    this.claim = new Claim(run, account.name, incident);
    this.eviction = new Eviction(run.responder(responderOf(run.policy, account)), account, {
      budget: run,
      beforeSend: async (session) => {
        await this.claim.keep();
        if (this.claim.state === 'covered') throw new Covered();
        await this.beforeRemoval?.(session);
      },
    });
  }

  /** Claims the account and takes up the count where earlier deliveries left it. */
  prepare(): Promise<void> {
    return (this.preparing ??= this.takeUp());
  }

  private async takeUp(): Promise<void> {
    await this.claim.take();
    const { state, earlier } = this.claim;
    if (state === 'covered') this.verdict = { kind: 'duplicate' };
    this.eviction.keysRemoved = earlier.findLast((hold) => hold.keysRemoved !== undefined)?.keysRemoved ?? 0;
    this.eviction.countUncertain = earlier.some((hold) => hold.keysRemoved === undefined);
    this.eviction.revoked = earlier.at(-1)?.awaitsCheck ?? false;
  }

  async revoke(): Promise<void> {
    if (this.verdict || this.eviction.revoked) return;
    await this.eviction.removeAll().catch((error: unknown) => this.stop(error));
  }

  async check(): Promise<void> {
    if (this.verdict) return;
    try {
      const isEmpty = await this.eviction.checkEmpty(this.run.policy.lockdown.maxChecks);
      this.verdict = { kind: isEmpty ? 'contained' : 'contested' };
    } catch (error) {
      this.stop(error);
    }
  }

  /** Takes back a failure that a retry can mend, and says whether there was one. */
  reopen(): boolean {
    if (this.verdict?.kind !== 'failed' || !failed(this.account.name, this.verdict.error).retryable)
      return false;
    this.verdict = undefined;
    return true;
  }

  private stop(error: unknown): void {
    if (error instanceof Covered) this.verdict = { kind: 'duplicate' };
    else this.verdict = hasCode(error, 'out-of-time') ? { kind: 'out-of-time' } : { kind: 'failed', error };
  }
}
