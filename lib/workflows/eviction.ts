import type { Revocation } from '../core/report.ts';
import type { Responder, ResponderOptions } from '../noon/responder.ts';
import type { Target } from '../noon/session.ts';

const MAX_REQUEST_IDS = 6;

/** Empties one account at Noon and keeps the count. The only caller of remove-all. */
export class Eviction {
  keysRemoved = 0;
  keysReappeared = 0;
  countUncertain = false;
  /** Noon has confirmed a remove-all. */
  revoked = false;
  /** When the last remove-all went out: whatever existed before then is gone. */
  lastSentAt = 0;
  readonly requestIds: string[] = [];

  constructor(
    private readonly responder: Responder,
    private readonly target: Target,
    private readonly options: ResponderOptions,
  ) {}

  async removeAll(): Promise<number> {
    const { removed, requestId } = await this.responder.removeAllKeys(this.target, {
      ...this.options,
      onLostAnswer: () => (this.countUncertain = true),
      beforeSend: async (session) => {
        await this.options.beforeSend?.(session);
        this.lastSentAt = this.responder.gateway.clock.now();
      },
    });
    if (this.revoked) this.keysReappeared += removed;
    this.revoked = true;
    this.keysRemoved += removed;
    if (requestId && this.requestIds.length < MAX_REQUEST_IDS) this.requestIds.push(requestId);
    return removed;
  }

  /** Noon has no call that lists keys, so the only check is to remove again and read the count. */
  async checkEmpty(maxChecks: number): Promise<boolean> {
    for (let check = 0; check < maxChecks; check++) {
      if ((await this.removeAll()) === 0) return true;
    }
    return false;
  }

  tally(): Revocation & { requestIds: string[] } {
    return {
      keysRemoved: this.keysRemoved,
      keysReappeared: this.keysReappeared || undefined,
      countUncertain: this.countUncertain || undefined,
      requestIds: this.requestIds,
    };
  }
}
