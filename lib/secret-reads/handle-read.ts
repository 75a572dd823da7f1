import { CURRENT } from '../aws/secret-store.ts';
import { rowWithSecret } from '../keys/gather.ts';
import { makeEntry } from '../ledger/context.ts';
import { fingerprint, type Order } from '../ledger/incident.ts';
import { failed, NO_ACCOUNT } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { hasLeakedKey } from '../ledger/row.ts';
import { withResponderRead } from '../ledger/transitions/leaked-keys.ts';
import { withEntry, withSeen } from '../ledger/transitions/messages.ts';
import { recordDecision, updateRow } from '../ledger/update.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';
import { doubtText, noticeOf, ONCE_A_DAY } from './notices.ts';
import { strangersRead } from './place-read.ts';
import { readerRowName, readerRowSchema, withDailyNews } from './reader-row.ts';
import type { Placed, SecretRead } from './readers.rules.ts';

export interface OwnStack {
  /** `region:account`. */
  home: string;
  /** Without the stack's own role ARNs, our reads cannot be told from a stranger's. */
  knowsOwnRoles: boolean;
}

/** An order for the lockdown, a result to announce, or the reason why there is nothing to do. */
export type ReadDecision = Order | WorkResult | string;

async function shouldTell(run: Run, { reader, incident }: SecretRead, subject: string): Promise<boolean> {
  const [id, now] = [fingerprint(incident.id), run.clock.now()];
  const noting = updateRow(run.ledger.rowsOf(readerRowSchema), readerRowName(reader), (row) =>
    withDailyNews(row, subject, id, now),
  );
  const row = await tolerate(run.log, 'see when people last heard of this reader', noting);
  return !row || row.seen?.[id] !== undefined;
}

/** One subject per responder key, so that a late record of reading the old key cannot silence a read of the new one. */
async function responderSubject(
  run: Run,
  { secret }: ManagedSecret,
  { incident }: SecretRead,
): Promise<string> {
  const described = await tolerate(run.log, `describe ${secret}`, run.secrets.describe(secret));
  const isLate = incident.firedAt < (described?.changedAt ?? 0);
  return `responder ${fingerprint([secret, described?.stages.get(CURRENT) ?? incident.id, isLate].join())}`;
}

/** The entry waits in the row's outbox until it is announced, and a redelivery adds no second one. */
async function notice(run: Run, placed: Placed, read: SecretRead, isReplaced = false): Promise<WorkResult> {
  const { incident } = read;
  const id = fingerprint(`notice:${incident.id}`);
  const entry = makeEntry(run, { action: 'secret-read', incident }, noticeOf(placed, read, isReplaced));
  const saving = recordDecision(run.ledger, placed.managed.name, (row) => ({
    entry,
    row: row.seen?.[id] === undefined ? withEntry(withSeen(row, [id], entry.at), entry) : row,
  }));
  const saved = await tolerate(run.log, 'record a read of a secret', saving);
  const tell = saved?.row.outbox.filter((left) => left.incident.id === incident.id) ?? [entry];
  return { ...untold(incident, entry.result), tell };
}

/** Marks the keys for replacement. If the ledger is down, people still hear of the read, and Lambda tries again. */
async function markReadKeys(run: Run, placed: Placed, read: SecretRead): Promise<boolean | WorkResult> {
  const { managed } = placed;
  const { name } = managed;
  const secret = await tolerate(run.log, `read ${managed.secret}`, run.secrets.read(managed.secret));
  const seen = (row: Row): Row => (secret ? rowWithSecret(run, managed, row, secret) : row);
  try {
    return hasLeakedKey(
      await updateRow(run.ledger, name, (row) => withResponderRead(seen(row), read.incident.firedAt)),
    );
  } catch (error) {
    return { ...(await notice(run, placed, read)), result: { ...failed(name, error), retryable: true } };
  }
}

async function decide(run: Run, read: SecretRead, stack: OwnStack): Promise<ReadDecision> {
  const placed = await strangersRead(run, read, stack.home);
  if (typeof placed === 'string') return placed;
  const { managed, watchers, doubt } = placed;
  const isEnforced = watchers.some(({ mode }) => mode === 'enforce');
  const tellOnce = async (
    subject: string,
    news: () => ReadDecision | Promise<ReadDecision>,
  ): Promise<ReadDecision> =>
    (await shouldTell(run, read, subject)) ? news() : 'People have heard of this reader today';
  const noticed = (): Promise<WorkResult> => notice(run, placed, read);

  if (read.wasDenied) return tellOnce('denied', noticed);
  if (doubt && (isEnforced || !managed.account))
    return tellOnce(`unplaced ${fingerprint(managed.secret)}`, noticed);
  if (!managed.account) {
    const marked = isEnforced && stack.knowsOwnRoles && (await markReadKeys(run, placed, read));
    if (typeof marked !== 'boolean') return marked;
    return tellOnce(await responderSubject(run, managed, read), () => notice(run, placed, read, marked));
  }
  const order = { incident: read.incident, accounts: [managed.name] };
  if (isEnforced && stack.knowsOwnRoles) return { ...order, task: 'lockdown' };
  const why = isEnforced
    ? "The function does not know the stack's own roles: deploy again."
    : 'The trigger only observes.';
  const caveat = `${why}${doubtText(doubt)} ${ONCE_A_DAY}`;
  return tellOnce('observed', () => ({ ...order, task: 'observe', caveat }));
}

/** Decides what to do about a read of a secret. */
export function handleSecretRead(run: Run, read: SecretRead, stack: OwnStack): Promise<ReadDecision> {
  return decide(run, read, stack).catch((error: unknown) =>
    told(makeEntry(run, { action: 'lockdown', incident: read.incident }, failed(NO_ACCOUNT, error))),
  );
}
