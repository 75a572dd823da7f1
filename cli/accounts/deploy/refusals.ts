// A command changes only what it was asked to.
import type { PolicyChange } from '../../../lib/accounts/change-policy.ts';
import { findHarmToMembers } from '../../../lib/accounts/members-and-deploys.rules.ts';
import { findOpenIncident } from '../../../lib/accounts/open-incidents.ts';
import type { AwsSettings } from '../../../lib/aws/client-config.ts';
import { isBusy, type CloudStack } from '../../../lib/aws/cloud-stack.ts';
import { DEFAULT_STAGE } from '../../../lib/aws/stack-names.ts';
import { LEDGER_FORMAT } from '../../../lib/ledger/row.ts';
import type { Table } from '../../../lib/ledger/store.ts';
import { comparePolicies } from '../../../lib/policy/changes.ts';
import type { Member } from '../../../lib/policy/member-schema.ts';
import { withoutMembers } from '../../../lib/policy/members.ts';
import { policyPath } from '../../../lib/policy/path.ts';
import {
  accountWith,
  findAccount,
  hasOpenGroupBeyond,
  openGroups,
  secretsOf,
  targetId,
  type Policy,
} from '../../../lib/policy/policy.ts';
import { listMembers } from '../../../lib/run/load-members.ts';
import { isSameData } from '../../../lib/util/lists.ts';
import { errorDetails, Problem } from '../../../lib/util/problem.ts';
import { count, listNames, plainText } from '../../../lib/util/text.ts';
import { tolerate } from '../../../lib/util/tolerate.ts';
import type { Template } from '../../../stack/template.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { DeployedStack } from '../../shared/deployed-stack.ts';
import { terminalLog } from '../../shared/terminal.ts';
import { VERSION } from '../../shared/version.ts';
import { deployedPolicy } from './deployed-policy.ts';
import { viewOf } from './stack-view.ts';

const FETCH = '`noon-lockdown policy > deployed.yml` gives you the deployed policy';

/** `expected` is the deployed policy with the command's own change. */
export function refuseOtherChanges(expected: Policy, policy: Policy, command: string): void {
  const { changes } = comparePolicies(expected, policy, Date.now());
  if (changes.length === 0) return;
  const listed = listNames(changes.map(({ kind, subject }) => `${subject} (${kind})`));
  throw new Problem(
    'bad-policy',
    `Nothing was done: ${policyPath()} differs from the deployed policy in ${count(changes.length, 'place')} that ${command} was not asked to change: ${listed}.`,
    `If your file is out of date, ${FETCH}: put that in its place. If you mean those changes, run \`noon-lockdown deploy\` first.`,
  );
}

/** A file that is out of date lacks the accounts that others have added, so each that leaves must be named. */
export function findUnnamedDrop(
  { policy, leaving, dropped }: Pick<PolicyChange, 'policy' | 'leaving'> & { dropped: string[] },
  named: string[] = [],
): Problem | undefined {
  const staying = named.find(
    (name) => findAccount(policy, name) && !leaving.some((old) => old.name === name),
  );
  if (staying !== undefined) {
    const message = `Nothing was deployed: --drop names ${plainText(staying)}, which ${policyPath()} still has.`;
    return new Problem('bad-usage', message, 'Take it out of the file, or out of --drop.');
  }
  const allowed = new Set(named);
  const unnamed = dropped.filter((name) => !allowed.has(name));
  if (unnamed.length === 0) return undefined;
  return new Problem(
    'bad-policy',
    `Nothing was deployed: ${policyPath()} lacks ${count(unnamed.length, 'account')} whose keys may be live: ${listNames(unnamed)}.`,
    `If your file is out of date, ${FETCH}: start from that. To stop guarding an account, run \`noon-lockdown remove NAME\`, or name each with --drop, which leaves its keys working.`,
  );
}

/** As `findOpenIncident`. Without the ledger nothing shows that the change is safe, so it waits then too. */
export function whyWait(change: PolicyChange): Promise<Problem | undefined> {
  return findOpenIncident(change).catch((error: unknown) => {
    if (!(error instanceof Problem)) throw error;
    const message = `Nothing was deployed: only the ledger can show that no lockdown is unfinished in the accounts that change. ${error.message}`;
    return new Problem(error.code, message, error.cure);
  });
}

/** A table that was lost shows no members, but the function finds them by their secrets. */
export async function refuseLosingUnrecorded(
  options: GlobalOptions,
  before: Policy,
  after: Policy,
): Promise<void> {
  if (!hasOpenGroupBeyond(before, after)) return;

  const stack = await tolerate(terminalLog, 'look for members by their secrets', DeployedStack.open(options));
  const members = stack?.policy.accounts.flatMap(({ member }) => member ?? []) ?? [];
  const harm = findHarmToMembers(before, after, members);
  if (harm) throw harm;
}

/** `destroy` keeps the members with the table. */
export async function refuseLosingKept(table: Table, policy: Policy): Promise<void> {
  const stored = await tolerate(terminalLog, 'look for members in the kept table', listMembers(table));
  const harm = findHarmToMembers(undefined, policy, stored?.members ?? []);
  if (harm) throw harm;
}

/** None, where no group is or will be open. A deploy that opens and closes none goes on without the ledger. */
export async function membersAtStake(
  table: Table,
  before: Policy | undefined,
  after: Policy,
): Promise<Member[]> {
  if (!before || openGroups(before).length + openGroups(after).length === 0) return [];

  const listing = listMembers(table);
  const stored = hasOpenGroupBeyond(before, after)
    ? await listing.catch((error: unknown) => {
        const { code, error: cause, cure } = errorDetails(error);
        throw new Problem(
          code,
          `Nothing was deployed: only the ledger can show that a group has no members. ${cause}`,
          cure,
        );
      })
    : await tolerate(terminalLog, 'see what changes for the members', listing);

  const harm = findHarmToMembers(before, withoutMembers(after), stored?.members ?? []);
  if (harm) throw harm;
  return stored?.members ?? [];
}

export async function refuseOpenIncident(change: PolicyChange): Promise<void> {
  const problem = await whyWait(change);
  if (problem) throw problem;
}

/** `seen` is the template that the plan was made from. */
export async function refuseIfRedeployed(stack: CloudStack, seen: Template | undefined): Promise<void> {
  const { state, template } = await viewOf(stack);
  if (!isBusy(state?.status) && isSameData(template, seen)) return;
  throw new Problem(
    'bad-policy',
    'Nothing was deployed: someone else has deployed meanwhile, or is doing so now.',
    `Once they have finished, ${FETCH}. Start from that, and run the same command again.`,
  );
}

/** Functions that cannot read the ledger would still revoke, but never tell a repeat, retry, re-issue or renew. */
export function refuseEarlierFormat(deployed: Template | undefined, version: string | undefined): void {
  const format = Number(deployed?.Outputs?.LedgerFormat?.Value);
  if (!(format > LEDGER_FORMAT)) return;
  throw new Problem(
    'bad-usage',
    `Nothing was deployed: the stack's ledger has format ${format}, which version ${VERSION} cannot read.`,
    `Install ${version ?? 'the version that deployed it'} or later. Not even --downgrade goes back past a format.`,
  );
}

/** Another deploy may have followed ours at once. */
export function refuseIfReplaced(deployed: Policy, names: string[]): void {
  const lacking = names.filter((name) => !findAccount(deployed, name));
  if (lacking.length === 0) return;
  throw new Problem(
    'bad-policy',
    `NOT guarded: ${listNames(lacking)}. Someone else has deployed a policy without that, so no key was stored.`,
    `${FETCH}. Start from that, and run the same command again.`,
  );
}

/** Its pipeline would undo the change, and an account that was added would be left unguarded. */
export const pipelineRefusal = (stage: string): Problem =>
  new Problem(
    'bad-usage',
    `Nothing was done: the stage ${stage} was deployed from \`noon-lockdown package\`, so only its pipeline changes it.`,
    `Change ${policyPath()}, and have the pipeline deploy it. \`noon-lockdown manual pipelines\` says how to add and remove accounts.`,
  );

/** What a stage shares with production, or undefined if that cannot be seen. Neither knows of the other's keys and locks. */
export async function sharedWithProduction(
  policy: Policy,
  options: GlobalOptions,
  aws: AwsSettings,
): Promise<{ secrets: string[]; accounts: string[] } | undefined> {
  if (options.stage === DEFAULT_STAGE) return { secrets: [], accounts: [] };
  const reading = deployedPolicy({ ...options, stage: DEFAULT_STAGE }, aws).then((found) => ({ found }));
  const read = await tolerate(terminalLog, "read production's policy", reading);
  if (!read) return undefined;
  const production = read.found;
  const theirs = new Set(production && secretsOf(production));
  const foldersOf = (one: Policy | undefined): string[] =>
    openGroups(one ?? {}).map(({ secretPrefix }) => secretPrefix);
  const sharedFolders = foldersOf(policy).filter(
    (ours) =>
      foldersOf(production).some((other) => other.startsWith(ours) || ours.startsWith(other)) ||
      [...theirs].some((secret) => secret.startsWith(ours)),
  );
  return {
    secrets: [...secretsOf(policy).filter((secret) => theirs.has(secret)), ...sharedFolders],
    accounts: policy.accounts.flatMap((account) =>
      production && accountWith(production, targetId(account)) ? account.name : [],
    ),
  };
}

export function refuseSharedSecrets(secrets: string[]): void {
  if (secrets.length === 0) return;
  throw new Problem(
    'bad-policy',
    `Nothing was done: the stage ${DEFAULT_STAGE} uses ${listNames(secrets)} too, and two stacks would replace each other's keys.`,
    'Give this stage a policy with secrets of its own. `setup` writes one if LOCKDOWN_POLICY names a new file.',
  );
}
