import { DynamoLedger } from '../../lib/aws/ledger.ts';
import { UNATTENDED } from '../../lib/core/incident.ts';
import { Problem } from '../../lib/core/problem.ts';
import type { Report } from '../../lib/core/report.ts';
import { resourceName } from '../../lib/core/stack-names.ts';
import { count, shorten } from '../../lib/core/text.ts';
import { gatewayFor } from '../../lib/noon/connect.ts';
import { revokeAllCommand } from '../../lib/rules/known-keys.ts';
import { KeyIdentifier, type IdentifiedKey } from '../../lib/scan/identify-keys.ts';
import type { FoundKey } from '../../lib/scan/results.ts';
import { personsSettings } from '../aws-settings.ts';
import type { GlobalOptions } from '../command.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { incidentId } from '../flags.ts';
import { printReport } from '../print-report.ts';
import { say, terminalLog } from '../terminal.ts';
import { lockSelection, withWayOut } from './lock.ts';
import type { ScanOptions } from './scan.ts';

/** Whoever may ask the function for the policy may lock with it too, so a pipeline's role is allowed the ledger alone. */
function openUnlessDenied(options: GlobalOptions): Promise<DeployedStack | undefined> {
  return DeployedStack.open(options).catch((error: unknown) => {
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
): Promise<Report | undefined> {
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
  const leaks = guarded.map(({ account, key }) => `${account} at ${[...key.places][0]}`);
  const reason = shorten(`A scan found ${count(leaks.length, 'live key')}: ${leaks.join('; ')}`, 500);
  // In a pipeline, nobody sees that a shop has gone down.
  const id = process.stdin.isTTY ? undefined : UNATTENDED + incidentId();
  const report = await lockSelection(stack, named, { yes: options.yes, reason, id }).catch(withWayOut);
  if (!options.json) printReport('lockdown', report, options, stack.info);
  return report;
}

/** `act` then locks, or says how to. */
export async function askAbout(
  keys: FoundKey[],
  options: ScanOptions,
): Promise<{ identified: IdentifiedKey[]; act: () => Promise<Report | undefined> }> {
  const stack = await (options.lock
    ? DeployedStack.open(options).catch(withWayOut)
    : openUnlessDenied(options));
  const ledger =
    stack?.ledger.table ?? new DynamoLedger(resourceName(options.stage, 'ledger'), personsSettings(options));
  const gateway = stack && gatewayFor(stack.policy.noon.baseUrl);
  const identified = await new KeyIdentifier(ledger, terminalLog, stack?.policy, gateway).identify(keys);
  return { identified, act: () => act(stack, identified, options) };
}
