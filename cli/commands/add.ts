import pMap from 'p-map';
import { failed } from '../../lib/core/problem.ts';
import { isTrouble, type Entry } from '../../lib/core/report.ts';
import { count, listNames } from '../../lib/core/text.ts';
import { chunks } from '../../lib/core/lists.ts';
import { MINUTE } from '../../lib/core/time.ts';
import { connectWithKey } from '../../lib/noon/connect.ts';
import { parsePolicy, policyPath } from '../../lib/policy/load.ts';
import { findAccount, selectNames, type Policy } from '../../lib/policy/policy.ts';
import { makeEntry } from '../../lib/workflows/run.ts';
import { carryOut, planDeploy, showPlan, type DeployOptions } from '../deploy/deploy-policy.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { enrollOne, hasKey } from '../enrolment.ts';
import { admit, identifiersOf, refuseAll } from '../fleet/admit.ts';
import { readNewcomers, type Defaults, type Newcomer } from '../fleet/newcomers.ts';
import { PolicyFile } from '../fleet/policy-file.ts';
import { localIncident, tellLocally } from '../local-run.ts';
import { confirm, EXIT, print, printJson, say, showBar, showProgress } from '../terminal.ts';

export interface AddOptions extends DeployOptions, Defaults {
  policyOnly?: boolean;
  verify: boolean;
}

/** Secrets Manager creates 50 secrets a second. */
const AT_ONCE = 8;
/** A run has five minutes. */
const PER_RUN = 250;

/** Asks Noon about each key before anything is changed, and learns the identifier where the file lacks it. */
async function verify(newcomers: Newcomer[], { noon }: Policy): Promise<string[]> {
  let done = 0;
  const check = async (newcomer: Newcomer): Promise<string[]> => {
    const { key, where, channelIdentifier, userCode } = newcomer;
    if (!key) return [];
    try {
      const owner = await connectWithKey(noon.baseUrl, key).identify({
        budget: { deadline: Date.now() + 2 * MINUTE },
      });
      newcomer.channelIdentifier ??= owner.channelIdentifier;
      const isOther =
        (channelIdentifier && channelIdentifier.toLowerCase() !== owner.channelIdentifier?.toLowerCase()) ||
        (userCode && userCode !== owner.userCode);
      return isOther ? [`${where}: Noon says that its key is of ${owner.channelIdentifier}`] : [];
    } catch (error) {
      const { retryable, error: cause } = failed('', error);
      if (retryable) throw error;
      return [`${where}: ${cause}. If the key is locked to other addresses, add --no-verify`];
    } finally {
      showBar('Trying the keys', ++done, newcomers.length);
    }
  };
  return (await pMap(newcomers, check, { concurrency: AT_ONCE }).finally(() => showProgress(''))).flat();
}

/** An account that has had a key, or is locked, is left alone: the file may be older than what it has now. */
async function enrollAll(newcomers: Newcomer[], options: AddOptions): Promise<Entry[]> {
  const keyed = newcomers.flatMap(({ name, key }) => (key ? { name, key } : []));
  if (keyed.length === 0) return [];
  const stack = await DeployedStack.open(options);
  const rows = await stack.ledger.readMany(keyed.map(({ name }) => name));
  const due = keyed.filter(({ name }) => findAccount(stack.policy, name)?.secret && !hasKey(rows.get(name)));
  const incident = await localIncident(stack, 'add');
  const entries: Entry[] = [];
  for (const batch of chunks(due, PER_RUN)) {
    const run = await stack.startLocalRun();
    const enroll = async ({ name, key }: (typeof due)[number]): Promise<void> => {
      const enrolling = enrollOne(stack, run, name, key, options, incident);
      entries.push(
        await enrolling.catch((error: unknown) =>
          makeEntry(run, { action: 'enroll', incident }, failed(name, error)),
        ),
      );
      showBar('Storing the keys', entries.length, due.length);
    };
    await pMap(batch, enroll, { concurrency: AT_ONCE });
  }
  showProgress('');
  if (entries.length > 0) await tellLocally(await stack.startLocalRun(), entries);
  return entries;
}

function warnOfUnwatched(policy: Policy, added: string[]): void {
  const watched = new Set(policy.triggers.flatMap((trigger) => selectNames(policy, trigger)));
  const names = added.filter((name) => !watched.has(name));
  if (names.length > 0)
    say(
      `Warning: no trigger lists ${listNames(names)}, so only a person can lock them. Add them, or a group of theirs, to a trigger in the policy.`,
    );
}

export async function add(paths: string[], options: AddOptions): Promise<number> {
  const file = await PolicyFile.open(policyPath());
  const { newcomers: given, faults } = await readNewcomers(paths, options);
  const guarded = new Set(file.policy.accounts.flatMap(identifiersOf));
  const isKnown = (one: Newcomer): boolean =>
    identifiersOf(one).some((identifier) => guarded.has(identifier));
  const lacksIdentifier = ({ channelIdentifier, userCode }: Newcomer): boolean =>
    !channelIdentifier && !userCode;
  const toTry = given.filter(
    (one) => lacksIdentifier(one) || (options.verify && !options.policyOnly && !isKnown(one)),
  );
  faults.push(...(await verify(toTry, file.policy)));
  const {
    newcomers,
    added,
    text,
    faults: clashes,
  } = admit(
    file,
    given.filter((one) => !lacksIdentifier(one)),
  );
  refuseAll([...faults, ...clashes]);

  const { policy } = parsePolicy(text);
  warnOfUnwatched(policy, added);
  const plan = options.policyOnly ? undefined : await planDeploy(policy, options);
  const needsDeploy = plan && (plan.isFirst || plan.changes.length > 0);
  if (needsDeploy) {
    showPlan(plan);
    await confirm('Deploy?', options.yes);
  }
  await file.save(text);
  if (needsDeploy) await carryOut(plan, options);
  const results = (plan ? await enrollAll(newcomers, options) : []).map(({ result }) => result);

  const failures = results.flatMap((result) =>
    result.outcome === 'failed' ? `${result.account}: ${result.error} ${result.cure}` : [],
  );
  if (options.json) printJson({ added, deployed: Boolean(needsDeploy), results });
  else {
    const stored = plan
      ? `, and stored ${count(results.length - failures.length, 'key')}`
      : '. Run the command again without --policy-only to deploy and store the keys';
    print(
      [
        `Added ${count(added.length, 'account')} to ${file.path} (${newcomers.length - added.length} there already)${stored}.`,
        ...failures,
      ].join('\n'),
    );
  }
  if (failures.length > 0) say('Mend those, and run the same command again. It goes on from there.');
  return results.some(isTrouble) ? EXIT.notWell : EXIT.ok;
}
