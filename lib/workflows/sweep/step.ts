import type { Incident } from '../../core/incident.ts';
import { isReminderDue, type KnownKey, type Row } from '../../core/row.ts';
import { DAY } from '../../core/time.ts';
import type { Policy } from '../../policy/policy.ts';
import type { MarkedStatus } from '../keys/revoked-mark.ts';
import type { SecretFacts, Subject } from './survey.ts';

export type Step = { reason: string } & (
  | { kind: 'end-access'; incident: Incident }
  | { kind: 'tell' | 'resume' | 'settle' }
  | { kind: 'note-lockdown'; status: MarkedStatus }
  | { kind: 'renew'; neededBy: number }
  | { kind: 'retire'; keyId: string; isExpired: boolean }
  | { kind: 'adopt'; key: KnownKey; isNews: boolean }
  | { kind: 'remind'; topic: string; cure: string; needsPerson?: boolean }
);

/** All that the plan for one subject may depend on. */
export interface Situation extends Subject {
  policy: Policy;
  row: Row;
  now: number;
  secret: SecretFacts | undefined;
  /** Whether some managed secret holds the key, or might. */
  isHeld(keyId: string): boolean;
}

export function isDue({ row, now }: Situation, topic: string, everyMs = DAY): boolean {
  return isReminderDue(row, topic, now, everyMs);
}

export function remindDaily(situation: Situation, topic: string, reason: string, cure: string): Step[] {
  return isDue(situation, topic) ? [{ kind: 'remind', topic, reason, cure }] : [];
}
