import { fingerprint, type Order } from '../core/incident.ts';
import { failed } from '../core/problem.ts';
import { NO_ACCOUNT, type Explained } from '../core/report.ts';
import { parseSecretId } from '../core/secret-id.ts';
import { CURRENT } from '../core/stores.ts';
import { tolerate } from '../core/tolerate.ts';
import type { Slot } from '../rules/slot.ts';
import { withEntry, withSeen } from '../rules/state/messages.ts';
import { recordDecision, updateRow } from '../workflows/ledger/update-row.ts';
import { makeEntry, told, untold, type WorkResult, type Run } from '../workflows/run/run.ts';
import { holdsPass } from './pass.ts';
import { readerRowName, readerRowSchema, withDailyNews } from './reader-row.ts';
import { isAllowed, secretsRead, watchersOf, type SecretRead } from './rules.ts';

export interface OwnStack {
  /** `region:account`. */
  home: string;
  /** Without the stack's own role ARNs, our reads cannot be told from a stranger's. */
  knowsOwnRoles: boolean;
}

/** An order for the lockdown, a result to announce, or the reason why there is nothing to do. */
export type ReadDecision = Order | WorkResult | string;

const ONCE_A_DAY =
  'You hear of this reader once a day at most, whatever else it reads. CloudTrail has the rest.';

async function slotRead(run: Run, read: SecretRead, home: string): Promise<Slot | undefined> {
  const [first] = secretsRead(run.policy, read, home);
  if (!first || first.isCertain) return first?.slot;
  const { arn = '' } = await run.secrets.describe(first.slot.secret);
  const { name, stem } = parseSecretId(arn);
  return [name, stem].includes(parseSecretId(read.secretId).name) ? first.slot : undefined;
}

async function isOurCommand(run: Run, read: SecretRead): Promise<boolean> {
  if (!read.claim) return false;
  const { passId } = read.claim;
  // If the ledger is down, treat the pass as invalid: containment comes first.
  const passes = await tolerate(run.log, 'look up a pass', run.ledger.readNotes('pass', [passId]));
  return holdsPass(read, passes?.get(passId));
}

async function shouldTell(run: Run, { reader, incident }: SecretRead, topic: string): Promise<boolean> {
  const [id, now] = [fingerprint(incident.id), run.clock.now()];
  const noting = updateRow(run.ledger.rowsOf(readerRowSchema), readerRowName(reader), (row) =>
    withDailyNews(row, topic, id, now),
  );
  const row = await tolerate(run.log, 'see when people last heard of this reader', noting);
  return !row || row.seen?.[id] !== undefined;
}

/** One topic per responder key, so that a late record of reading the old key cannot silence a read of the new one. */
async function responderTopic(run: Run, { secret }: Slot, { incident }: SecretRead): Promise<string> {
  const described = await tolerate(run.log, `describe ${secret}`, run.secrets.describe(secret));
  const isLate = incident.firedAt < (described?.changedAt ?? 0);
  return `responder ${fingerprint([secret, described?.stages.get(CURRENT) ?? incident.id, isLate].join())}`;
}

function noticeOf({ name, secret }: Slot, { wasDenied }: SecretRead): Explained {
  if (wasDenied) {
    const reason = `Someone who is not allowed tried to read ${secret}, and AWS refused. Nothing was revoked. ${ONCE_A_DAY}`;
    return {
      account: name,
      outcome: 'reminded',
      check: 'denied-read',
      reason,
      cure: 'Find out who it was, and whether their AWS credentials are safe.',
    };
  }
  return {
    account: name,
    outcome: 'held',
    check: 'responder-read',
    reason: `Someone who is not allowed has read ${secret}, which holds a project owner's key. Nothing was revoked. You hear of this reader once a day at most for each key that it reads there.`,
    cure: `If it was no friend, take away their access to AWS, then run \`noon-lockdown lock --responder --secret ${secret}\`.`,
  };
}

/** The entry waits in the row's outbox until it is announced, and a redelivery adds no second one. */
async function notice(run: Run, slot: Slot, read: SecretRead): Promise<WorkResult> {
  const { incident } = read;
  const id = fingerprint(`notice:${incident.id}`);
  const entry = makeEntry(run, { action: 'secret-read', incident }, noticeOf(slot, read));
  const saving = recordDecision(run.ledger, slot.name, (row) => ({
    entry,
    row: row.seen?.[id] === undefined ? withEntry(withSeen(row, [id], entry.at), entry) : row,
  }));
  const saved = await tolerate(run.log, 'record a read of a secret', saving);
  const tell = saved?.row.outbox.filter((left) => left.incident.id === incident.id) ?? [entry];
  return { ...untold(incident, entry.result), tell };
}

async function decide(run: Run, read: SecretRead, stack: OwnStack): Promise<ReadDecision> {
  const slot = await slotRead(run, read, stack.home);
  const watchers = slot ? watchersOf(run.policy, slot) : [];
  if (!slot || watchers.length === 0) return 'No trigger watches the secret that was read';
  if (isAllowed(read.reader, watchers) || (await isOurCommand(run, read)))
    return `An allowed reader read ${slot.secret}`;
  const order = { incident: read.incident, accounts: [slot.name] };
  const isEnforced = watchers.some(({ mode }) => mode === 'enforce');
  const topic = read.wasDenied ? 'denied' : slot.account ? 'observed' : await responderTopic(run, slot, read);
  if (topic === 'observed' && isEnforced && stack.knowsOwnRoles) return { ...order, task: 'lockdown' };
  if (!(await shouldTell(run, read, topic))) return 'People have heard of this reader today';
  if (topic !== 'observed') return notice(run, slot, read);
  const why = isEnforced
    ? "The function does not know the stack's own roles: deploy again."
    : 'The trigger only observes.';
  return { ...order, task: 'observe', caveat: `${why} ${ONCE_A_DAY}` };
}

/** Decides what to do about a read of a secret. */
export function handleSecretRead(run: Run, read: SecretRead, stack: OwnStack): Promise<ReadDecision> {
  return decide(run, read, stack).catch((error: unknown) =>
    told(makeEntry(run, { action: 'lockdown', incident: read.incident }, failed(NO_ACCOUNT, error))),
  );
}
