import type { Row } from '../core/row.ts';
import type { ForcedDeployment } from './ecs.ts';

/** The last deployment that we forced on a service. They are numbered from 1. */
export interface Rollout {
  serial: number;
  /** The number of the last that completed. It covers the keys of all before it. */
  completed: number;
  startedAt: number;
  deployment: ForcedDeployment;
  /** Whose new keys it is for, in words. */
  accounts: string;
  /** Set where that is one account. */
  account?: string;
  /** What people have been told is wrong with it. */
  trouble?: 'failed' | 'stuck';
}

export const serviceRowName = (service: string): string => `restart:${service}`;

/** A key that is put back after another is a new key to the service. */
export const restartNoteId = (service: string, key: { id: string; replaced?: { at: number } }): string =>
  `${service}#${key.id}#${key.replaced?.at ?? 0}`;

export function withRollout(row: Row, rollout: Omit<Rollout, 'completed'>): Row {
  return {
    ...row,
    rollout: { ...rollout, completed: row.rollout?.completed ?? 0 },
    lease: undefined,
    remindedAt: {},
  };
}

export function withRolloutCompleted(row: Row, serial: number): Row {
  const { rollout } = row;
  return rollout && rollout.completed < serial ? { ...row, rollout: { ...rollout, completed: serial } } : row;
}

export function withRolloutTrouble(row: Row, serial: number, trouble: Rollout['trouble']): Row {
  return row.rollout?.serial === serial ? { ...row, rollout: { ...row.rollout, trouble } } : row;
}
