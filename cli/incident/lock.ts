import { credentialsOf } from '../../lib/aws/caller.ts';
import type { NextKey, Report, Result } from '../../lib/ledger/report.ts';
import { labelsIn, openGroupsIn, type Selection } from '../../lib/policy/policy.ts';
import {
  isResponderAccount,
  isResponderRow,
  responderAccountIn,
  responderRowName,
  secretOfResponderRow,
} from '../../lib/policy/responder-names.ts';
import { withLabel, type LabelFinder } from '../../lib/util/account-label.ts';
import { hasCode, Problem } from '../../lib/util/problem.ts';
import { count } from '../../lib/util/text.ts';
import { SECOND } from '../../lib/util/time.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { personsSettings } from '../shared/aws-settings.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack, DESCRIBE_MS } from '../shared/deployed-stack.ts';
import {
  BY_KEY,
  incidentId,
  keyFileOption,
  selectionFlags,
  selectionOf,
  WHICH_RESPONDER,
  YES,
} from '../shared/flags.ts';
import { invokeAndFollow } from '../shared/follow.ts';
import { whoIsNamed, type Named } from '../shared/key-owner.ts';
import { printReport } from '../shared/print-report.ts';
import { folded } from '../shared/tables.ts';
import { confirm, say, showProgress, terminalLog } from '../shared/terminal.ts';

const flags = defineFlags((command) =>
  selectionFlags(command)
    .argument('[accounts...]', BY_KEY)
    .addOption(keyFileOption())
    .option('--responder', "the responder's own account, after its key has leaked; it gets a new key")
    .addOption(WHICH_RESPONDER)
    .option('--dry-run', 'show what would be revoked, and change nothing')
    .addOption(YES),
);
type LockOptions = OptionsOf<typeof flags>;

const MAX_LISTED = 20;
const WAY_OUT =
  'Treat the keys as still working. Without AWS, use `noon-lockdown revoke-all --key-file FILE --channel-identifier ID`, or the portal at access.noon.partners.';

/** The wait goes on, since the answer may yet come. A person must know that there is another way. */
function watched<T>(work: Promise<T>, timeoutMs = 5 * SECOND): Promise<T> {
  const timer = setTimeout(() => {
    showProgress('');
    say(
      `AWS has not answered yet. A large fleet or a slow Noon takes a while, so this goes on waiting.\n${WAY_OUT}`,
    );
  }, timeoutMs);
  return work.finally(() => clearTimeout(timer));
}

const WHAT_FOLLOWS: Record<NextKey, string> = {
  auto: 'a new key follows automatically',
  manual: 'down until you run reissue',
  'not-configured':
    'down until you make a key in the portal, since the policy lacks its secret or its allowedIps',
  'access-ended': 'its access has ended, so no new key follows',
  leaving: 'it is being removed, so no new key follows',
};

function describe(result: Result, labelOf: LabelFinder): string {
  if (result.outcome === 'failed') return `  ${result.account}: ${result.error}`;
  if (result.outcome !== 'would-revoke')
    return `  ${result.account}: skipped, since this --id was already dealt with`;
  if (isResponderAccount(result.account))
    return `  ${result.target}, the responder's own account: it gets a new key if its session survives, and is locked out if not`;
  const responder = result.holdsResponder
    ? "; the kill switch's own key (the responder) goes too, and it then makes itself another if Noon lets it"
    : '';
  const next = WHAT_FOLLOWS[result.reissue];
  const warnings = (result.warnings ?? []).map((warning) => `\n    WARNING: ${warning}`);
  const line = `  ${result.account} (${result.target}): ${next}${responder}`;
  return withLabel(line, labelOf(result.account)) + warnings.join('');
}

async function confirmLock(
  { place, policy }: DeployedStack,
  { results }: Report,
  total: number,
): Promise<void> {
  say(`This revokes EVERY key of ${count(total, 'account')} (${place}):`);
  const warned = results.filter((result) => 'warnings' in result);
  const listed = [...warned, ...results.filter((result) => !('warnings' in result))];
  const lines = listed.slice(0, MAX_LISTED).map((result) => describe(result, labelsIn(policy)));
  say(folded(lines.join('\n'), process.stderr));
  if (total > MAX_LISTED) say(`  and ${total - MAX_LISTED} more; --dry-run lists them all`);
  await confirm('It cannot be undone.', false);
}

/** Shows what will go, asks, and locks. A responder's name stands for its own service account. */
export async function lockSelection(
  stack: DeployedStack,
  named: Named[],
  options: Pick<LockOptions, 'id' | 'reason' | 'yes' | 'dryRun'>,
  { groups, all }: Selection = {},
): Promise<Report> {
  const isResponder = ({ name }: Named): boolean => isResponderRow(name);
  const accountOf = ({ name, owner }: Named): string =>
    responderAccountIn(stack.responder(secretOfResponderRow(name)).secret, owner);
  const owners = [...new Set(named.filter(isResponder).map(accountOf))];
  const guarded = [...new Set(named.filter((one) => !isResponder(one)).map(({ name }) => name))];
  const accounts = (await stack.select({ groups, all, accounts: guarded })).map(({ name }) => name);
  const request = {
    groups,
    all,
    accounts: named.length > 0 ? [...guarded, ...owners] : undefined,
    id: incidentId(options.id),
    reason: options.reason,
    requestedBy: await stack.caller,
  };
  const total = accounts.length + owners.length;
  if (options.dryRun || !options.yes) {
    const preview = await watched(stack.invoke('lockdown', { action: 'lockdown', ...request, dryRun: true }));
    if (options.dryRun) {
      say(`A dry run (${stack.place}):`);
      return preview;
    }
    await confirmLock(stack, preview, total);
  }
  say(`Locking ${count(total, 'account')} as incident ${request.id} (${stack.place})`);
  const report = await watched(invokeAndFollow(stack, 'lockdown', request, accounts));
  if (report.results.some(({ outcome }) => outcome === 'duplicate')) {
    say('Where it says "already dealt with", nothing was revoked just now. Leave --id out to revoke again.');
  }
  return report;
}

async function lockThroughStack(texts: string[], options: LockOptions): Promise<number> {
  if (options.secret !== undefined && !options.responder)
    throw new Problem('bad-usage', '--secret goes with --responder only.', '');
  const selection = selectionOf(texts, options, options.responder === true || options.keyFile !== undefined);
  // First, so that the wait for an MFA code is not blamed on AWS.
  await credentialsOf(personsSettings(options));
  const stack = await watched(DeployedStack.openListed(options), DESCRIBE_MS + SECOND / 2);
  const isWide =
    options.all ?? options.keyFile ?? (openGroupsIn(stack.policy, selection).length > 0 || undefined);
  if (isWide || texts.length > 0)
    await tolerate(terminalLog, 'find all members', watched(stack.loadMembers(isWide ? [] : texts)));

  const named = await watched(whoIsNamed(stack, texts, options));
  if (options.responder) named.push({ name: responderRowName(stack.responder(options.secret).secret) });
  const report = await lockSelection(stack, named, options, selection);
  return printReport('lockdown', report, options, stack);
}

/** Whatever goes wrong with AWS, a person in a hurry hears of the other way. */
export function withWayOut(error: unknown): never {
  if (!hasCode(error, 'aws-failed', 'ledger-failed', 'function-crashed')) throw error;
  throw new Problem(error.code, error.message, `${error.cure}\n${WAY_OUT}`);
}

function lock(texts: string[], options: LockOptions): Promise<number> {
  return lockThroughStack(texts, options).catch(withWayOut);
}

export const command = defineCommand({
  summary: 'revoke every key of an account; its shop goes down',
  flags,
  examples: [
    'lock shop --reason "key in a public repository"',
    'lock --group production --dry-run',
    'lock --all --id INC-42 --yes',
  ],
  run: lock,
});
