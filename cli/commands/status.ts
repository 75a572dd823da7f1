import { wantedIn, type Row } from '../../lib/core/row.ts';
import { count } from '../../lib/core/text.ts';
import { ago, DAY, isoTime } from '../../lib/core/time.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import { hasAccessEnded } from '../../lib/policy/policy.ts';
import { faultsOf, type Fault } from '../../lib/rules/checks.ts';
import type { Facts } from '../../lib/rules/facts.ts';
import { ledgerFacts, readDeparted } from '../../lib/workflows/survey.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { namesFor, type KeyFileOption } from '../key-owner.ts';
import { EXIT, printJson, printTable, say, terminalLog, type GlobalOptions } from '../terminal.ts';

const BELIEF =
  "These states are the ledger's belief, since Noon cannot list keys. It does not know of revoke-all, or of what was done in the portal.";

interface Status {
  account: string;
  state: Row['status'] | 'ended';
  groups: string[];
  keyId?: string;
  keyAgeDays?: number;
  expiresAt?: string;
  /** Absent when unknown, as for a key made in the portal. Empty when the key has no lock. */
  allowedIps?: string[];
  /** When Noon last bore the state out: a login with the key, or an account found empty. */
  evidenceAt?: string;
  faults: Fault[];
  notes: string[];
}

function evidenceOf(row: Row, isResponder: boolean, now: number): { at?: number; note?: string } {
  if (isResponder) return { note: 'doctor tests its login' };
  if (row.status === 'locked') {
    const at = row.confirmedAt;
    return {
      at,
      note: at === undefined ? 'not known when it was last empty' : `found empty ${ago(at, now)}`,
    };
  }
  if (row.status !== 'active') return {};
  const { workedAt: at, refusedAt = 0 } = row.key?.revoked ? {} : (row.key ?? {});
  if (refusedAt > (at ?? 0))
    return { note: `believed active, but Noon refused its key ${ago(refusedAt, now)}` };
  return {
    at,
    note: `believed active; ${at === undefined ? 'no login with its key seen' : `key last worked ${ago(at, now)}`}`,
  };
}

function statusOf(facts: Facts): Status {
  const { name, account, slot, formerRow, now } = facts;
  const row = formerRow ?? facts.row;
  const key = row.key?.revoked ? undefined : row.key;
  const hasEnded = account !== undefined && hasAccessEnded(account, now);
  const faults = faultsOf(facts);
  const evidence = evidenceOf(row, !account, now);
  const wanted = wantedIn(row);
  const notes = [
    ...faults.map(({ level, message }) => (level === 'critical' ? `CRITICAL: ${message}` : message)),
    evidence.note,
    wanted && `lockdown is tried again until ${isoTime(wanted.until)}`,
    slot && !row.key && row.status === 'active' && 'no key seen yet',
    !account && row.key?.revoked && 'its key is revoked',
    key?.ageUnknown && 'age counts from first sight',
    row.breakerOpen && 'automatic re-issue is held',
    row.owed && 're-issue pending',
    row.formerKeys.length > 0 && count(row.formerKeys.length, 'older key'),
    row.orphans.length > 0 && count(row.orphans.length, 'possible orphan'),
    account?.revokeAt && `access ${hasEnded ? 'ran out' : 'ends'} ${isoTime(account.revokeAt)}`,
  ];
  return {
    account: name,
    state: hasEnded && row.status === 'locked' ? 'ended' : row.status,
    groups: account?.groups ?? [],
    keyId: key?.id,
    keyAgeDays: key && Math.max(0, Math.floor((now - key.since) / DAY)),
    expiresAt: key?.expiresAt === undefined ? undefined : isoTime(key.expiresAt),
    allowedIps: key?.addresses,
    evidenceAt: evidence.at === undefined ? undefined : isoTime(evidence.at),
    faults,
    notes: notes.filter((note) => typeof note === 'string'),
  };
}

function toCells({
  account,
  state,
  groups,
  keyId,
  keyAgeDays,
  expiresAt,
  allowedIps,
  notes,
}: Status): string[] {
  const unknown = keyId ? 'unknown' : '-';
  const age = keyAgeDays === undefined ? '-' : count(keyAgeDays, 'day');
  const expiry = expiresAt?.slice(0, 10) ?? (allowedIps ? 'never' : unknown);
  return [
    account,
    state,
    age,
    expiry,
    allowedIps ? allowedIps.join(' ') || 'none' : unknown,
    groups.join(' ') || '-',
    notes.join('; ') || '-',
  ];
}

export async function status(names: string[], options: GlobalOptions & KeyFileOption): Promise<number> {
  const stack = await DeployedStack.open(options);
  const subjects = stack.subjects(await namesFor(stack, names, options));
  const [rows, departed] = await Promise.all([
    stack.ledger.readMany(subjects.map(({ name }) => name)),
    tolerate(terminalLog, 'look for renamed accounts', readDeparted(stack)),
  ]);
  const accounts = subjects.map((subject) => statusOf(ledgerFacts(subject, rows, departed, Date.now())));
  if (options.json) printJson({ accounts, basis: BELIEF });
  else
    printTable(
      ['ACCOUNT', 'STATE', 'KEY AGE', 'EXPIRES', 'IP LOCK', 'GROUPS', 'NOTES'],
      accounts.map(toCells),
    );
  if (!options.json) say(BELIEF);
  return EXIT.ok;
}
