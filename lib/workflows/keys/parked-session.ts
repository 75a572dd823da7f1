import { randomUUID } from 'node:crypto';
import * as z from 'zod/mini';
import { liveHolds } from '../../core/row.ts';
import { PARKED, type Secrets } from '../../core/stores.ts';
import type { KeySource, Responder } from '../../noon/responder.ts';
import type { ResponderPolicy } from '../../policy/policy.ts';
import type { Run } from '../run.ts';
import { keyIn, responderSlot } from './slot.ts';

const parkedSchema = z.object({
  format: z.literal(1),
  session: z.object({
    cookie: z.string(),
    projectCode: z.string(),
    openedAt: z.number(),
    identity: z.object({ channelIdentifier: z.optional(z.string()), userCode: z.optional(z.string()) }),
    /** The incident whose own invocation saw the key log in. It stays with the session when that is parked again. */
    keyWorkedFor: z.optional(z.string()),
  }),
  /** The account that a lockdown was about to revoke. */
  account: z.string(),
});

export type Parked = z.infer<typeof parkedSchema> & { versionId: string };

type Unsaved = Omit<Parked, 'format' | 'versionId'>;

const unsaved = new WeakMap<Responder, Unsaved>();

/** Saved as a version of the responder's secret that is not current, so readers of the key never see it. */
export async function park(run: Run, responder: ResponderPolicy, parked: Unsaved): Promise<void> {
  const client = run.responder(responder);
  unsaved.set(client, parked);
  await run.secrets.put(responder.secret, JSON.stringify({ format: 1, ...parked }), randomUUID(), PARKED);
  unsaved.delete(client);
}

/** Tries again if this instance holds the only copy of a session that is still needed. */
export async function parkUnsaved(run: Run, responder: ResponderPolicy): Promise<void> {
  const parked = unsaved.get(run.responder(responder));
  if (parked) await park(run, responder, parked);
}

export async function readParked(secrets: Secrets, secret: string): Promise<Parked | undefined> {
  const version = await secrets.read(secret, PARKED);
  try {
    return (
      version && { ...parkedSchema.parse(JSON.parse(String(version.value))), versionId: version.versionId }
    );
  } catch {
    return undefined;
  }
}

/** A lockdown that is under way may yet take the new responder key too, and then needs the session. */
export async function isStillNeeded(run: Run, parked: Parked): Promise<boolean> {
  const row = await run.ledger.read(parked.account).catch(() => undefined);
  return row !== undefined && liveHolds(row, run.clock.now()).length > 0;
}

/** Clears only the version that the caller saw. The heartbeat clears whatever this leaves. */
export async function unpark(
  run: Run,
  responder: ResponderPolicy,
  parked: Parked | undefined,
): Promise<void> {
  unsaved.delete(run.responder(responder));
  if (!parked || (await isStillNeeded(run, parked))) return;
  await run.secrets.moveStage(responder.secret, PARKED, { from: parked.versionId }).catch(() => undefined);
}

export function storedKeySource(secrets: Secrets, responder: ResponderPolicy): KeySource {
  return {
    readKey: async () => keyIn(responderSlot(responder), await secrets.read(responder.secret)),
    readParkedSession: async () => (await readParked(secrets, responder.secret))?.session,
  };
}
