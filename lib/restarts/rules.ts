import type { KnownKey, Row } from '../core/row-schema.ts';
import { MINUTE } from '../core/time.ts';
import type { EcsDeployment } from './ecs.ts';
import type { Rollout } from './service-row.ts';

export const STUCK_AFTER_MS = 30 * MINUTE;
/** For this long, ECS may not list a deployment that it has just made. */
const ECS_LAG_MS = 2 * MINUTE;

/** Adding a service to the policy does not restart it. A key stored since does, as does an old key awaiting removal. */
export function keyToRollOut(
  { status, key, formerKeys, damage }: Row,
  service: string,
): KnownKey | undefined {
  if (damage || status !== 'active' || !key || key.revoked) return undefined;
  const isWanted =
    key.restart?.includes(service) ||
    formerKeys.some(({ removeAt, removal }) => removeAt !== undefined && !removal);
  return isWanted ? key : undefined;
}

export type RolloutState =
  { state: 'completed' | 'under-way' } | { state: 'failed' | 'stuck'; reason?: string };

/**
 * Any deployment that began after ours also has the new key. A rollback does not count: it returns to an older
 * deployment, whose tasks may never have stopped, and ECS may give that a new date.
 */
export function rolloutStateOf(
  { deployment, startedAt }: Rollout,
  found: EcsDeployment[],
  now: number,
): RolloutState {
  const primary = found.find(({ isPrimary }) => isPrimary);
  const isFresh =
    primary !== undefined &&
    primary.createdAt >= deployment.createdAt &&
    !deployment.earlierIds?.includes(primary.id);
  const isDone = primary?.state ? primary.state === 'COMPLETED' : primary?.running === primary?.desired;
  if (isFresh && isDone && found.every((other) => other === primary || other.running === 0))
    return { state: 'completed' };
  const last = isFresh ? primary : found.find(({ id }) => id === deployment.id);
  if (last?.state === 'FAILED') return { state: 'failed', reason: last.reason };
  if (!isFresh && now - startedAt >= ECS_LAG_MS) return { state: 'failed', reason: 'ECS has rolled it back' };
  return now - startedAt >= STUCK_AFTER_MS
    ? { state: 'stuck', reason: last?.reason }
    : { state: 'under-way' };
}
