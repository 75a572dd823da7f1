import { randomUUID } from 'node:crypto';
import * as z from 'zod/mini';
import { PARKED, type Secrets } from '../aws/secret-store.ts';
import { liveHolds } from '../ledger/row.ts';
import { isLeased } from '../ledger/transitions/lease.ts';
import type { KeySource, Responder } from '../noon/responder.ts';
import { sessionSchema, type Session } from '../noon/session.ts';
import { managedSecretOfResponder } from '../policy/managed-secret.ts';
import type { ResponderPolicy } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { parseJson } from '../util/decode-text.ts';
import { HOUR } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { keyIn } from './secret-key.ts';

const parkedSchema = z.object({
  format: z.literal(1),
  session: sessionSchema,
  /** The account that a lockdown was about to revoke. */
  account: z.string(),
});

export type Parked = z.infer<typeof parkedSchema> & { versionId: string };

type Unsaved = Omit<Parked, 'format' | 'versionId'>;

const unsaved = new WeakMap<Responder, Unsaved>();

/** Saved as a version of the responder's secret that is not current, so readers of the key never see it. */
async function park(run: Run, responder: ResponderPolicy, parked: Unsaved): Promise<void> {
  const client = run.responder(responder);
  unsaved.set(client, parked);
  await run.secrets.put(responder.secret, JSON.stringify({ format: 1, ...parked }), randomUUID(), PARKED);
  unsaved.delete(client);
}

/** Runs before each remove-all that may take the responder's key. */
export type Park = (session: Session, account: string) => Promise<void>;

/**
 * Parks each session once.
 * Secrets Manager keeps about 100 versions a day, so heartbeat retries reuse a parked session for up to an hour.
 */
export function parkOnce(run: Run, responder: ResponderPolicy, isRepeated: boolean): Park {
  const byCookie = new Map<string, Promise<void>>();
  const save: Park = async (session, account) => {
    const parked = isRepeated ? await readParked(run.secrets, responder.secret) : undefined;
    if (parked?.account !== account || run.clock.now() - parked.session.openedAt >= HOUR)
      await park(run, responder, { session, account });
  };
  return (session, account) => {
    const parking = byCookie.get(session.cookie) ?? save(session, account);
    byCookie.set(session.cookie, parking);
    return parking;
  };
}

/** Retries a failed attempt to park, since this instance holds the only copy of that session. */
export async function parkUnsaved(run: Run, responder: ResponderPolicy): Promise<void> {
  const parked = unsaved.get(run.responder(responder));
  if (parked) await park(run, responder, parked);
}

export async function readParked(secrets: Secrets, secret: string): Promise<Parked | undefined> {
  const version = await secrets.read(secret, PARKED);
  if (!version) return undefined;
  const parked = parkedSchema.safeParse(parseJson(String(version.value))).data;
  return parked && { ...parked, versionId: version.versionId };
}

/** Who may still need the parked session: work under way, or a lockdown's retries. Either may revoke the new key. */
export async function whoNeeds(
  run: Run,
  parked: Parked,
  ownLease?: string,
): Promise<'work' | 'retries' | undefined> {
  const row = await tolerate(run.log, `read the row of ${parked.account}`, run.ledger.read(parked.account));
  if (!row) return undefined;
  const now = run.clock.now();
  const isLeasedByOther = isLeased(row, now) && row.lease?.holder !== ownLease;
  if (isLeasedByOther || liveHolds(row, now).length > 0) return 'work';
  return row.pendingLockdown ? 'retries' : undefined;
}

/** Clears only the version that the caller read. The heartbeat clears any that is left. */
export async function unpark(
  run: Run,
  responder: ResponderPolicy,
  parked: Parked | undefined,
  ownLease?: string,
): Promise<void> {
  unsaved.delete(run.responder(responder));
  if (!parked || (await whoNeeds(run, parked, ownLease))) return;
  await tolerate(
    run.log,
    'clear the parked session',
    run.secrets.moveStage(responder.secret, PARKED, { from: parked.versionId }),
  );
}

export function storedKeySource(secrets: Secrets, responder: ResponderPolicy): KeySource {
  return {
    readKey: async () => keyIn(managedSecretOfResponder(responder), await secrets.read(responder.secret)),
    readParkedSession: async () => (await readParked(secrets, responder.secret))?.session,
  };
}
