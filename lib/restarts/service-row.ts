import * as z from 'zod/mini';
import { baseRowFields, type KnownKey } from '../ledger/row-schema.ts';

const rolloutSchema = z.object({
  /** Counts from 1. */
  serial: z.number(),
  /** The number of the last rollout that completed. It covers the keys of all before it. */
  completed: z.number(),
  startedAt: z.number(),
  deployment: z.object({
    id: z.string(),
    /** By ECS's clock. */
    createdAt: z.number(),
    /** The deployments that the service had then. */
    earlierIds: z.optional(z.array(z.string())),
  }),
  /** The accounts whose new keys it is for, as text for messages. */
  accounts: z.string(),
  /** Set if there is only one such account. */
  account: z.optional(z.string()),
  /** The service held a dead key when it began, or has since. */
  isShopDown: z.optional(z.boolean()),
  /** It is for the sweep's renewals alone, so its end is no news. */
  isRoutine: z.optional(z.boolean()),
  /** What people have been told is wrong with it. */
  trouble: z.optional(z.enum(['failed', 'stuck'])),
});
/** The last deployment that we forced on a service. */
export type Rollout = z.infer<typeof rolloutSchema>;

export const serviceRowSchema = z.object({ ...baseRowFields, rollout: z.optional(rolloutSchema) });
/** The row of an ECS service that we restart. Only this file changes `rollout`. */
export type ServiceRow = Readonly<z.infer<typeof serviceRowSchema>>;

export const serviceRowName = (service: string): string => `restart:${service}`;

/** The time is part of the id, because a key that is put back after another needs a restart of its own. */
export const restartNoteId = (service: string, key: Pick<KnownKey, 'id' | 'replaced'>): string =>
  `${service}#${key.id}#${key.replaced?.at ?? 0}`;

export const unfinished = ({ rollout }: ServiceRow): Rollout | undefined =>
  rollout && rollout.completed < rollout.serial ? rollout : undefined;

export function withRollout(row: ServiceRow, rollout: Omit<Rollout, 'completed'>): ServiceRow {
  return {
    ...row,
    rollout: { ...rollout, completed: row.rollout?.completed ?? 0 },
    lease: undefined,
    conditions: [],
  };
}

export function withRolloutCompleted(row: ServiceRow, serial: number): ServiceRow {
  const { rollout } = row;
  return rollout && rollout.completed < serial
    ? { ...row, rollout: { ...rollout, completed: serial }, conditions: [] }
    : row;
}

export function withRolloutTrouble(
  row: ServiceRow,
  serial: number,
  trouble: Pick<Rollout, 'trouble' | 'isShopDown'>,
): ServiceRow {
  return row.rollout?.serial === serial ? { ...row, rollout: { ...row.rollout, ...trouble } } : row;
}
