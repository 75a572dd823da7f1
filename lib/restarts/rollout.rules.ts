import type { KnownKey, Row } from '../ledger/row-schema.ts';
import { DAY, MINUTE } from '../util/time.ts';
import type { EcsDeployment } from './ecs.ts';
import type { Rollout } from './service-row.ts';

export const STUCK_AFTER_MS = 30 * MINUTE;
/** ECS may watch a deployment for this long once all its tasks run. */
const LONGEST_BAKE_MS = DAY;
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

/** What a service loses while it has not restarted for these accounts' keys. */
export interface Stakes {
  /** A key that its tasks hold is revoked, or has expired. */
  isShopDown: boolean;
  /** When the first key that they hold expires. */
  expiresAt?: number;
}

export function stakesOf(accounts: Row[], now: number): Stakes {
  const inUse = accounts.flatMap(({ formerKeys }) =>
    formerKeys.filter(({ removeAt, removal }) => removeAt !== undefined && !removal),
  );
  const expiresAt = inUse.reduce((first, key) => Math.min(first, key.expiresAt ?? Infinity), Infinity);
  const isRevoked = accounts.some(
    ({ key, deadKeyIds }) => key?.replaced && deadKeyIds?.includes(key.replaced.id),
  );
  return {
    isShopDown: isRevoked || expiresAt <= now,
    expiresAt: expiresAt < Infinity ? expiresAt : undefined,
  };
}

/** The sweep renewed it, and the old key goes on working. */
export function isRoutineKey({ key, formerKeys, latest }: Row): boolean {
  const asked = latest.renew?.result;
  const isAskedFor = asked !== undefined && 'keyId' in asked && asked.keyId === key?.id;
  return (
    !isAskedFor && formerKeys.some(({ id, removeAt }) => id === key?.replaced?.id && removeAt !== undefined)
  );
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
  isShopDown = false,
): RolloutState {
  const primary = found.find(({ isPrimary }) => isPrimary);
  const isFresh =
    primary !== undefined &&
    primary.createdAt >= deployment.createdAt &&
    !deployment.earlierIds?.includes(primary.id);
  const isDone = primary?.state ? primary.state === 'COMPLETED' : primary?.running === primary?.desired;
  const isAlone = found.every((other) => other === primary || other.running === 0);
  if (isFresh && isDone && isAlone) return { state: 'completed' };
  const last = isFresh ? primary : found.find(({ id }) => id === deployment.id);
  if (last?.state === 'FAILED') return { state: 'failed', reason: last.reason };
  if (!isFresh && now - startedAt >= ECS_LAG_MS) return { state: 'failed', reason: 'ECS has rolled it back' };
  // Old tasks that still take traffic are harmless only while their key works.
  const isBaking =
    isFresh && primary.running >= primary.desired && (isAlone || primary.isBlueGreen || !isShopDown);
  return now - startedAt >= STUCK_AFTER_MS + (isBaking ? LONGEST_BAKE_MS : 0)
    ? { state: 'stuck', reason: last?.reason }
    : { state: 'under-way' };
}
