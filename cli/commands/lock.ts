import { hasCode, Problem } from '../../lib/core/problem.ts';
import type { Result } from '../../lib/core/report.ts';
import { count } from '../../lib/core/text.ts';
import { SECOND } from '../../lib/core/time.ts';
import { DeployedStack, DESCRIBE_MS } from '../deployed-stack.ts';
import { invokeAndFollow } from '../follow.ts';
import { printReport } from '../print-report.ts';
import { incidentId, selectionOf, type SelectionOptions } from '../selection.ts';
import { confirm, say, showProgress, type GlobalOptions } from '../terminal.ts';

export interface LockOptions extends GlobalOptions, SelectionOptions {
  yes?: boolean;
  dryRun?: boolean;
}

const MAX_LISTED = 20;
const WAY_OUT =
  'Treat the keys as still working. Without AWS, use `noon-lockdown revoke-all --key-file FILE --channel-identifier ID`, or the portal at access.noon.partners.';

/** The wait goes on, since the answer may yet come. A person must know that there is another way. */
function watched<T>(work: Promise<T>, patienceMs = 5 * SECOND): Promise<T> {
  const timer = setTimeout(() => {
    showProgress('');
    say(
      `AWS has not answered yet. A large fleet or a slow Noon takes a while, so this goes on waiting.\n${WAY_OUT}`,
    );
  }, patienceMs);
  return work.finally(() => clearTimeout(timer));
}

function describe(result: Result): string {
  if (result.outcome !== 'would-revoke')
    return `  ${result.account}: skipped, since this --id was already dealt with`;
  const responder = result.holdsResponder ? "; the responder's key is among them" : '';
  const next =
    result.reissue === 'auto' ? 'a new key follows automatically' : 'down until a person gives it a key';
  const warnings = (result.warnings ?? []).map((warning) => `\n    WARNING: ${warning}`);
  return `  ${result.account} (${result.target}): ${next}${responder}${warnings.join('')}`;
}

async function lockThroughStack(names: string[], options: LockOptions): Promise<number> {
  const selection = selectionOf(names, options);
  const stack = await watched(DeployedStack.open(options), DESCRIBE_MS + SECOND / 2);
  const accounts = stack.select(selection).map(({ name }) => name);
  const request = {
    ...selection,
    id: incidentId(options.id),
    reason: options.reason,
    requestedBy: await stack.caller,
  };
  if (options.dryRun || !options.yes) {
    const preview = await watched(stack.invoke('lockdown', { action: 'lockdown', ...request, dryRun: true }));
    if (options.dryRun) return printReport('lockdown', preview, options, stack.info);
    say(
      `This revokes EVERY key of ${count(accounts.length, 'account')} (stage ${stack.info.stage}, ${stack.info.region}):`,
    );
    const warned = preview.results.filter((result) => 'warnings' in result);
    const listed = [...warned, ...preview.results.filter((result) => !('warnings' in result))];
    say(listed.slice(0, MAX_LISTED).map(describe).join('\n'));
    if (accounts.length > MAX_LISTED)
      say(`  and ${accounts.length - MAX_LISTED} more; --dry-run lists them all`);
    await confirm('It cannot be undone.', false);
  }
  say(`Locking ${count(accounts.length, 'account')} as incident ${request.id}`);
  const report = await watched(invokeAndFollow(stack, 'lockdown', request, accounts));
  if (report.results.some(({ outcome }) => outcome === 'duplicate')) {
    say('Where it says "already dealt with", nothing was revoked just now. Leave --id out to revoke again.');
  }
  return printReport('lockdown', report, options, stack.info);
}

export async function lock(names: string[], options: LockOptions): Promise<number> {
  try {
    return await lockThroughStack(names, options);
  } catch (error) {
    if (!(error instanceof Problem) || !hasCode(error, 'aws-failed', 'function-crashed')) throw error;
    throw new Problem(error.code, error.message, `${error.cure}\n${WAY_OUT}`);
  }
}
