import { resourceName } from '../../lib/aws/stack-names.ts';
import { DynamoLedger } from '../../lib/ledger/dynamo-table.ts';
import { UNATTENDED } from '../../lib/ledger/incident.ts';
import { revokeAllCommand } from '../../lib/ledger/known-keys.rules.ts';
import type { Report } from '../../lib/ledger/report.ts';
import { gatewayFor } from '../../lib/noon/connect.ts';
import { withStackFlags } from '../../lib/notify/message-text.ts';
import { isResponderRow, secretOfResponderRow } from '../../lib/policy/responder-names.ts';
import { mayWork, type IdentifiedKey } from '../../lib/scan/findings.ts';
import { KeyIdentifier } from '../../lib/scan/identify-keys.ts';
import type { FoundKey } from '../../lib/scan/results.ts';
import { Problem } from '../../lib/util/problem.ts';
import { count, shorten } from '../../lib/util/text.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { personsSettings } from '../shared/aws-settings.ts';
import type { GlobalOptions } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { incidentId } from '../shared/flags.ts';
import { printReport, summarize } from '../shared/print-report.ts';
import { say, terminalLog } from '../shared/terminal.ts';
import { lockSelection, withWayOut } from './lock.ts';
import type { ScanOptions } from './scan.ts';

/** Whoever may ask the function for the policy may lock with it too, so a pipeline's role is allowed the ledger alone. */
function openUnlessDenied(options: GlobalOptions): Promise<DeployedStack | undefined> {
  return DeployedStack.openListed(options).catch((error: unknown) => {
    if (!(error instanceof Problem) || !error.message.includes('AccessDenied')) throw error;
    say(
      'This role may not call the lockdown function, so only the ledger is asked, and no key is tried at Noon.',
    );
    return undefined;
  });
}

async function act(
  stack: DeployedStack | undefined,
  identified: IdentifiedKey[],
  options: ScanOptions,
  hasLedger: boolean,
): Promise<Report | undefined> {
  // Before the lockdown, which must come later than the note to count for it.
  const tried = identified.flatMap((key) => key.tried ?? []);
  if (options.lock && stack && hasLedger && tried.length > 0)
    await tolerate(terminalLog, "note these keys for a pipeline's scans", stack.noteKeys(tried));
  const live = identified.filter(({ state }) => state === 'live');
  const guarded = live.filter(({ account }) => account !== undefined);
  for (const { keyId, owner } of live.filter((key) => !guarded.includes(key)))
    say(
      `${keyId} is of an account that the policy does not guard. Revoke it with ${owner ? revokeAllCommand({ owner }) : '`noon-lockdown revoke-all`'}, or in the portal.`,
    );
  const accounts = [...new Set(guarded.flatMap(({ account }) => account ?? []))];
  if (!options.lock || !stack || accounts.length === 0) {
    if (options.lock) say('No live key of a guarded account was found, so nothing was locked.');
    else if (accounts.length > 0)
      say(`To lock ${count(accounts.length, 'account')}, run this again with --lock.`);
    return undefined;
  }
  const named = guarded.flatMap(({ account: name, owner }) => (name ? { name, owner } : []));
  const leaks = guarded.map(({ account, key }) => `${account} at ${[...key.places.keys()][0]}`);
  const reason = shorten(`A scan found ${count(leaks.length, 'live key')}: ${leaks.join('; ')}`, 500);
  // In a pipeline, nobody sees that a shop has gone down.
  const id = process.stdin.isTTY ? undefined : UNATTENDED + incidentId();
  const report = await lockSelection(stack, named, { yes: options.yes, reason, id }).catch(withWayOut);
  if (options.format) for (const result of report.results) say(summarize('lockdown', result));
  else if (!options.json) await printReport('lockdown', report, options, stack);
  return report;
}

/** `lock` needs no ledger, but a key's id would have to be looked up there. */
function sayHowToLock(identified: IdentifiedKey[], { info }: DeployedStack, { profile }: ScanOptions): void {
  const targetOf = ({ account = 'ACCOUNT' }: IdentifiedKey): string =>
    isResponderRow(account) ? `--responder --secret ${secretOfResponderRow(account)}` : account;
  const targets = new Set(identified.filter(mayWork).map(targetOf));
  for (const target of targets.size > 0 ? targets : ['ACCOUNT']) {
    const command = withStackFlags(`\`noon-lockdown lock ${target}\``, { ...info, profile });
    say(`The ledger cannot be read. This locks without it: ${command}`);
  }
}

interface Answers {
  identified?: IdentifiedKey[];
  /** Locks, or says how to. */
  act?: () => Promise<Report | undefined>;
  /** Why AWS or the ledger could not be asked. */
  failure?: unknown;
}

export async function askAbout(keys: FoundKey[], options: ScanOptions): Promise<Answers> {
  let stack: DeployedStack | undefined;
  let identifier: KeyIdentifier | undefined;
  try {
    stack = await (options.lock
      ? DeployedStack.openListed(options).catch(withWayOut)
      : openUnlessDenied(options));
    if (stack) await tolerate(terminalLog, 'find all members', stack.loadMembers());
    const ledger =
      stack?.ledger.table ??
      new DynamoLedger(resourceName(options.stage, 'ledger'), personsSettings(options));
    identifier = new KeyIdentifier(
      ledger,
      terminalLog,
      stack?.policy,
      stack && gatewayFor(stack.policy.noon.baseUrl),
      stack?.ledger,
    );
    const identified = await identifier.identify(keys);
    return { identified, act: () => act(stack, identified, options, true) };
  } catch (failure) {
    if (!stack || !identifier) return { failure };
    // A broken ledger stops no revocation: Noon can still say whose a key is.
    const identified = await identifier.identifyWithoutLedger(keys);
    sayHowToLock(identified, stack, options);
    return { identified, failure, act: () => act(stack, identified, options, false) };
  }
}
