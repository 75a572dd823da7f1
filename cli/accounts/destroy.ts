import { hasOpenIncident, openIncidentRefusal } from '../../lib/accounts/open-incidents.ts';
import { callerIdentity } from '../../lib/aws/caller.ts';
import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { describePlace, resourceName } from '../../lib/aws/stack-names.ts';
import { makeIncident } from '../../lib/ledger/incident.ts';
import type { Row } from '../../lib/ledger/row-schema.ts';
import { allResponders, secretsOf, type Policy } from '../../lib/policy/policy.ts';
import { isResponderRow, listedName } from '../../lib/policy/responder-names.ts';
import { Problem } from '../../lib/util/problem.ts';
import { count, listNames } from '../../lib/util/text.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { defineCommand, defineFlags, type GlobalOptions, type OptionsOf } from '../shared/command.ts';
import { incidentId, YES } from '../shared/flags.ts';
import { localPolicy } from '../shared/local-policy.ts';
import { confirm, EXIT, print, printJson, say, terminalLog } from '../shared/terminal.ts';
import { deployedPolicy } from './deploy/deployed-policy.ts';
import { findPlace } from './deploy/place.ts';
import { sharedWithProduction } from './deploy/refusals.ts';
import { removeStack } from './deploy/remove-stack.ts';
import {
  readAllRows,
  responderKeysIn,
  revokeFromHere,
  revokeWhileStackStands,
  type ResponderKeys,
} from './deploy/responder-keys.ts';
import { repairOf } from './deploy/stack-repair.ts';
import { openStack } from './deploy/stack-view.ts';

const flags = defineFlags((command) => command.option('--dry-run', 'only show').addOption(YES));

function keptResponders(policy: Policy | undefined, ours: ResponderKeys[]): string[] {
  const revoked = ours.map(({ managed }) => managed.secret);
  const secrets = policy && [...new Set(allResponders(policy).map(({ secret }) => secret))];
  const kept = secrets?.filter((secret) => !revoked.includes(secret));
  if (kept?.length === 0) return [];
  return [
    `The responder's key${kept ? ` in ${listNames(kept)}` : ''}, which something else may hold. That is a project owner's key: delete it in the portal if nothing uses it.`,
  ];
}

/** The responders' own leaked keys hold nothing up, since they are revoked here. */
function refuseOpenIncidents(rows: Map<string, Row>): void {
  const open = [...rows.values()].filter((row) => !isResponderRow(row.name) && hasOpenIncident(row));
  if (open.length > 0)
    throw openIncidentRefusal(
      open.map(({ name }) => listedName(name)),
      'Only the stack tries it again',
    );
}

function whatIsKept(stage: string, policy: Policy | undefined, ours: ResponderKeys[]): string[] {
  const expiring =
    policy?.accounts.filter(({ expiresAfterDays }) => expiresAfterDays).map(({ name }) => name) ?? [];
  return [
    `The table ${resourceName(stage, 'ledger')}, with the history. The next setup or deploy of this stage takes it back.`,
    `Every secret${policy ? `: ${listNames(secretsOf(policy))}` : ''}.`,
    "Every application's key at Noon.",
    ...keptResponders(policy, ours),
    ...(expiring.length > 0
      ? [`The keys of ${listNames(expiring)} will expire, and nothing will renew them.`]
      : []),
  ];
}

/** A removal that was cut short has taken the functions, and the policy with them. The file then stands in. */
async function lastPolicy(options: GlobalOptions, aws: AwsSettings): Promise<Policy | undefined> {
  return (
    (await tolerate(terminalLog, 'read the deployed policy', deployedPolicy(options, aws))) ??
    (await tolerate(terminalLog, 'read the policy here', localPolicy()))?.policy
  );
}

async function destroy(options: OptionsOf<typeof flags>): Promise<number> {
  const { stage } = options;
  const { aws, region, awsAccount } = await findPlace(options);
  const place = describePlace({ awsAccount, region });
  const stack = openStack(aws, stage);
  const [state, policy] = await Promise.all([stack.state(), lastPolicy(options, aws)]);
  const readRows = async (): Promise<Map<string, Row>> => {
    // A stack that can only be deleted finishes no lockdown, and `unlock` may not reach it.
    const canFinish = state !== undefined && repairOf(state) !== 'destroy' && repairOf(state) !== 'delete';
    const rows = policy || canFinish ? await readAllRows(policy, stage, aws) : new Map<string, Row>();
    if (canFinish) refuseOpenIncidents(rows);
    return rows;
  };
  const rows = await readRows();
  const shared = policy && (await sharedWithProduction(policy, options, aws));
  const ours = policy && shared ? responderKeysIn(policy, rows, shared.secrets) : [];
  const ids = ours.flatMap((keys) => keys.ids);
  if (!state && ids.length === 0)
    throw new Problem(
      'bad-usage',
      `There is no stack ${stack.name} in ${place}, so nothing was removed.`,
      'Check --stage, --region and --profile.',
    );

  const kept = whatIsKept(stage, policy, ours);
  const list = kept.map((line) => `  - ${line}`).join('\n');
  const guarded = policy ? `its ${count(policy.accounts.length, 'account')}` : 'its accounts';
  say(
    state
      ? `This removes the stack ${stack.name} in ${place}, with its logs and queues. Nothing will then lock or renew ${guarded}.\nIt keeps these, where they exist:\n${list}`
      : `The stack ${stack.name} is gone from ${place}, but a key that it made may still work.`,
  );
  if (ids.length > 0) say(`It revokes the responder's ${count(ids.length, 'key')}: ${listNames(ids)}.`);
  let unrevoked: string[] = [];
  if (!options.dryRun) {
    await confirm(state ? `Remove it from ${place}?` : 'Revoke it?', options.yes);
    // The question may have waited.
    if (!options.yes) await readRows();
    const requestedBy = await callerIdentity(aws);
    const incident = makeIncident({
      id: incidentId(),
      source: 'The destroy command',
      requestedBy,
      byPerson: true,
    });
    if (state) await revokeWhileStackStands(ours, options, incident);
    await removeStack(stack, aws, { ...options, region });
    if (policy) unrevoked = await revokeFromHere(ours, { policy, stage, aws }, incident);
  }

  const revoked = options.dryRun ? [] : ids.filter((id) => !unrevoked.includes(id));
  if (options.json)
    printJson({
      stack: stack.name,
      region,
      awsAccount,
      destroyed: !options.dryRun,
      kept,
      revoked,
      unrevoked,
    });
  else if (options.dryRun) print('Nothing was removed.');
  else {
    const also = revoked.length > 0 ? `, and revoked the responder's ${count(revoked.length, 'key')}` : '';
    print(`Removed ${stack.name} from ${place}${also}. Kept, where they exist:\n${list}`);
    if (unrevoked.length > 0)
      print(
        `NOT known to be revoked, and a project owner's: ${unrevoked.join(', ')}. Delete that in the portal.`,
      );
  }
  return unrevoked.length > 0 ? EXIT.notWell : EXIT.ok;
}

export const command = defineCommand({
  summary: 'remove it all from AWS, except the history and the secrets',
  flags,
  examples: ['destroy --stage staging'],
  run: destroy,
});
