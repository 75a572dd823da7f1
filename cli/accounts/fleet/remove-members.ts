// `remove` for the members of open groups: the accounts function does the work, with no deploy and no policy file.
import type { Report } from '../../../lib/ledger/report.ts';
import { MAX_REMOVALS } from '../../../lib/policy/kinds.ts';
import { chunks } from '../../../lib/util/lists.ts';
import { listNames } from '../../../lib/util/text.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { DeployedStack } from '../../shared/deployed-stack.ts';
import { printReport } from '../../shared/print-report.ts';
import { confirm, showBar, showProgress } from '../../shared/terminal.ts';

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

  const request = { action: 'remove', keys, reason: options.reason, requestedBy: await stack.caller };
  const reports: Report[] = [];
  for (const accounts of chunks(names, MAX_REMOVALS)) {
    showBar('Removing', reports.length * MAX_REMOVALS, names.length);
    reports.push(await stack.invoke('accounts', { ...request, accounts }).finally(() => showProgress('')));
  }

  const report = { id: reports[0]?.id ?? '', results: reports.flatMap(({ results }) => results) };
  return printReport('remove', report, options, stack);
}
