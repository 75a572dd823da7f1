import { emptyRow, type Row } from '../../lib/core/row.ts';
import { count } from '../../lib/core/text.ts';
import { DAY, isoTime } from '../../lib/core/time.ts';
import { hasAccessEnded } from '../../lib/policy/policy.ts';
import type { Subject } from '../../lib/workflows/sweep/survey.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { EXIT, printJson, printTable, type GlobalOptions } from '../terminal.ts';

interface Status {
  account: string;
  state: Row['status'] | 'ended';
  groups: string[];
  keyId?: string;
  keyAgeDays?: number;
  expiresAt?: string;
  /** Absent when unknown, as for a key made in the portal. Empty when the key has no lock. */
  allowedIps?: string[];
  notes: string[];
}

function statusOf({ name, account, slot }: Subject, row: Row, now: number): Status {
  const key = row.key?.revoked ? undefined : row.key;
  const hasEnded = account !== undefined && hasAccessEnded(account, now);
  const notes = [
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

export async function status(names: string[], options: GlobalOptions): Promise<number> {
  const stack = await DeployedStack.open(options);
  const subjects = stack.subjects(names);
  const rows = await stack.ledger.readMany(subjects.map(({ name }) => name));
  const accounts = subjects.map((subject) =>
    statusOf(subject, rows.get(subject.name) ?? emptyRow(subject.name), Date.now()),
  );
  if (options.json) printJson({ accounts });
  else
    printTable(
      ['ACCOUNT', 'STATE', 'KEY AGE', 'EXPIRES', 'IP LOCK', 'GROUPS', 'NOTES'],
      accounts.map(toCells),
    );
  return EXIT.ok;
}
