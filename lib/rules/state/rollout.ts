// The changes to the row of a service that we restart.
import type { Rollout } from '../../core/rollout.ts';
import type { Row } from '../../core/row.ts';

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
