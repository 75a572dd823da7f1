import pMap from 'p-map';
import { ledgerFacts } from '../../lib/keys/gather.ts';
import { makeEntry } from '../../lib/ledger/context.ts';
import { failed, type Report } from '../../lib/ledger/report.ts';
import type { Entry } from '../../lib/ledger/row-schema.ts';
import { openGroupNamed } from '../../lib/members/join.ts';
import { recordedResponders } from '../../lib/members/key-owner.ts';
import { asMember, storeAsMember, whyNoTags, whyNotMove } from '../../lib/members/move.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { keyHolderOf } from '../../lib/policy/managed-secret.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { describeTarget, policyWithout, type Account, type OpenGroup } from '../../lib/policy/policy.ts';
import { chunks } from '../../lib/util/lists.ts';
import { Problem } from '../../lib/util/problem.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { collect, incidentId, selectionOf, YES } from '../shared/flags.ts';
import { finishingFirst, localIncident, tellLocally } from '../shared/local-run.ts';
import { printReport } from '../shared/print-report.ts';
import { confirm, say, showBar, showProgress } from '../shared/terminal.ts';
import { carryOut } from './deploy/deploy-policy.ts';
import { confirmDeploy, planDeploy } from './deploy/plan.ts';
import { showPlan } from './deploy/show-plan.ts';
import { textWithout } from './fleet/cut-accounts.ts';
import { PolicyFile } from './fleet/policy-file.ts';

const flags = defineFlags((command) =>
  command
    .argument('[accounts...]')
    .requiredOption('--to <group>', 'the open group that they join')
    .option('--group <name>', 'every account of a group; may be repeated', collect)
    .option('--all', 'every account')
    .option('--policy-only', 'stop after the edit, for a pipeline to deploy')
    .addOption(YES),
);

type MoveOptions = OptionsOf<typeof flags>;

/** Secrets Manager takes 50 writes a second. */
const AT_ONCE = 4;
const READS_AT_ONCE = 16;
/** A run has five minutes. */
const PER_RUN = 500;
const MAX_SHOWN = 10;

async function refuseMisfits(stack: DeployedStack, accounts: Account[], group: OpenGroup): Promise<void> {
  const rows = await stack.ledger.readMany(accounts.map(({ name }) => name));
  const recorded = [...(await recordedResponders(stack)).values()];
  if (recorded.some((identities) => identities.length === 0)) {
    const message = "Nothing was moved: the ledger does not show yet which account is the responder's.";
    throw new Problem('bad-usage', message, 'Run `noon-lockdown doctor`, and then this command again.');
  }

  const run = await stack.startLocalRun();
  let done = 0;
  const faultOf = async (account: Account): Promise<string | undefined> => {
    showBar('Looking at the secrets', done++, accounts.length);
    const facts = ledgerFacts(stack, keyHolderOf(stack.policy, account), rows);
    return whyNotMove(facts, group, recorded.flat()) ?? whyNoTags(run, account);
  };
  const found = await pMap(accounts, faultOf, { concurrency: READS_AT_ONCE }).finally(() => showProgress(''));
  const faults = found.filter((fault) => fault !== undefined);
  if (faults.length === 0) return;

  const more = faults.length > MAX_SHOWN ? [`and ${faults.length - MAX_SHOWN} more`] : [];
  const message = ['Nothing was moved:', ...faults.slice(0, MAX_SHOWN), ...more].join('\n  ');
  throw new Problem('bad-usage', message, 'Then run the command again.');
}

async function storeAll(stack: DeployedStack, accounts: Account[], group: OpenGroup): Promise<Report> {
  const incident = await localIncident(stack, 'move');
  const entries: Entry[] = [];

  return finishingFirst(async (isStopping) => {
    for (const batch of chunks(accounts, PER_RUN)) {
      const run = await stack.startLocalRun();
      const store = async (account: Account): Promise<void> => {
        if (isStopping()) return;
        const entry = await storeAsMember(run, account, group, incident).catch((error: unknown) =>
          makeEntry(run, { action: 'add', incident }, failed(account.name, error)),
        );
        showBar('Storing the members', entries.push(entry), accounts.length);
      };
      await pMap(batch, store, { concurrency: AT_ONCE });
    }
    showProgress('');
    return { id: incident.id, results: await tellLocally(await stack.startLocalRun(), entries) };
  });
}

/** Shows the change and asks. Gives the step that follows once the members are stored. */
async function planCut(
  stack: DeployedStack,
  listed: Account[],
  group: OpenGroup,
  options: MoveOptions,
): Promise<() => Promise<void>> {
  const file = await PolicyFile.open(policyPath());
  const names = listed.map(({ name }) => name);
  const text = textWithout(file, names);
  const joining = listed.map((account) => asMember(account, group, options.stage, stack.clock.now()));

  const plan = await planDeploy(
    parsePolicy(text).policy,
    { ...options, dryRun: options.policyOnly },
    { command: 'move', apply: (deployed) => policyWithout(deployed, names), joining },
  );
  showPlan(plan);
  if (options.policyOnly) await confirm(`Make them members, and take them out of ${file.path}?`, options.yes);
  else await confirmDeploy(plan, options);

  return async () => {
    await file.save(text);
    if (options.policyOnly)
      say(`They are out of ${file.path}. Until that is deployed, they stay on their own settings.`);
    else await carryOut(plan, options);
  };
}

async function move(names: string[], options: MoveOptions): Promise<number> {
  const selection = selectionOf(names, options);
  const stack = await DeployedStack.open(options);
  stack.refuseOtherFormat();
  const group = openGroupNamed(stack, options.to);

  const accounts = (await stack.select(selection)).filter(
    ({ member }) => member?.group !== group.name || member.isUnconfirmed,
  );
  if (accounts.length === 0) return printReport('add', { id: incidentId(), results: [] }, options, stack);
  await refuseMisfits(stack, accounts, group);

  const listed = accounts.filter(({ member }) => !member);
  const unconfirmed = accounts
    .filter(({ member }) => member)
    .map((one) => `${one.name} (${describeTarget(one)})`);
  if (unconfirmed.length > 0) {
    say(`Only their secrets say that these are members:\n  ${unconfirmed.join('\n  ')}`);
    await confirm(`Whoever reads the keys of ${group.name} will get theirs too.`, options.yes);
  }
  const finish = listed.length > 0 ? await planCut(stack, listed, group, options) : undefined;

  const report = await storeAll(stack, accounts, group);
  if (report.results.every(({ outcome }) => outcome === 'added')) await finish?.();
  else say('The policy is unchanged. Mend what failed, and run the same command again.');
  return printReport('add', report, options, stack);
}

export const command = defineCommand({
  summary: 'make listed accounts members of an open group',
  flags,
  examples: ['move riyadh jeddah --to sellers', 'move --group production --to sellers'],
  run: move,
});
