// `remove` for the members of open groups: the accounts function does the work, with no deploy and no policy file.
import pMap from 'p-map';
import { hasOpenIncident } from '../../../lib/accounts/open-incidents.ts';
import type { Report } from '../../../lib/ledger/report.ts';
import type { Row } from '../../../lib/ledger/row-schema.ts';
import { LEAVING_AS_IT_IS, withLeaving } from '../../../lib/ledger/transitions/account.ts';
import { updateRow } from '../../../lib/ledger/update.ts';
import { MAX_REMOVALS } from '../../../lib/policy/kinds.ts';
import { findAccount, openGroups } from '../../../lib/policy/policy.ts';
import { chunks } from '../../../lib/util/lists.ts';
import { listNames } from '../../../lib/util/text.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { DeployedStack } from '../../shared/deployed-stack.ts';
import { printReport } from '../../shared/print-report.ts';
import { confirm, say, showBar, showProgress } from '../../shared/terminal.ts';

const AT_ONCE = 16;
const RECENT_ENTRIES = 5;

/** So that a command can be repeated, while a mistyped name still stops it. */
export async function membersThatLeft({ policy, ledger }: DeployedStack, names: string[]): Promise<string[]> {
  const unknown = new Set(names.filter((name) => !findAccount(policy, name)));
  if (unknown.size === 0 || openGroups(policy).length === 0) return [];

  const rows = (await ledger.table.list('removed')).filter(({ name }) => unknown.has(name));
  const wasMember = async ({ id, name }: Row): Promise<string[]> =>
    (await ledger.table.history(id, RECENT_ENTRIES)).some(({ result }) => 'group' in result) ? [name] : [];
  return [...new Set((await pMap(rows, wasMember, { concurrency: AT_ONCE })).flat())];
}

/** The function removes no locked member without this mark, which a backend has no right to write. */
async function markLocked(
  { policy, ledger, clock }: DeployedStack,
  names: string[],
  keys: 'revoke' | 'leave',
): Promise<string[]> {
  const rows = await ledger.readMany(names.filter((name) => findAccount(policy, name)));
  const locked = [...rows.values()].filter((row) =>
    keys === 'revoke' ? row.status !== 'active' : row.status === 'locked' && !hasOpenIncident(row),
  );
  const mark = keys === 'leave' ? LEAVING_AS_IT_IS : undefined;
  await pMap(locked, (row) => updateRow(ledger, row, (current) => withLeaving(current, clock.now(), mark)), {
    concurrency: AT_ONCE,
  });
  return locked.map(({ name }) => name);
}

export async function removeMembersThroughStack(
  stack: DeployedStack,
  names: string[],
  keys: 'revoke' | 'leave',
  options: GlobalOptions & { yes?: boolean; reason?: string },
): Promise<number> {
  const question =
    keys === 'revoke'
      ? `This revokes EVERY key of ${listNames(names)} (${stack.place}), which cannot be undone, and schedules each secret for deletion.`
      : `The keys of ${listNames(names)} (${stack.place}) stay as they are, and nothing will guard or renew them.`;
  await confirm(question, options.yes);
  const marked = await markLocked(stack, names, keys);
  const withWordOfMarks = (error: unknown): never => {
    if (marked.length > 0)
      say(
        `The removal of ${listNames(marked)} has begun, and the sweep will finish it. \`noon-lockdown unlock\` calls that off.`,
      );
    throw error;
  };

  const request = { action: 'remove', keys, reason: options.reason, requestedBy: await stack.caller };
  const reports: Report[] = [];
  for (const accounts of chunks(names, MAX_REMOVALS)) {
    showBar('Removing', reports.length * MAX_REMOVALS, names.length);
    const invoking = stack.invoke('accounts', { ...request, accounts }).finally(() => showProgress(''));
    reports.push(await invoking.catch(withWordOfMarks));
  }

  const report = { id: reports[0]?.id ?? '', results: reports.flatMap(({ results }) => results) };
  return printReport('remove', report, options, stack);
}
