import pMap from 'p-map';
import type { Incident } from '../../core/incident.ts';
import { groupBy } from '../../core/lists.ts';
import { isSameAccount } from '../../noon/session.ts';
import { responderId, responderOf, type Account } from '../../policy/policy.ts';
import { MAX_HOPS } from '../announce.ts';
import type { Ending, Run } from '../run.ts';
import { conclude } from './conclude.ts';
import { Job } from './job.ts';
import { locateForLockdown } from './locate-responder.ts';
import { OwnAccount } from './own-account.ts';

export interface Aim {
  account: Account;
  incident: Incident;
}

/** Runs a step over the jobs, a bounded number at once, and starts none once time has run out. */
async function inTime(run: Run, jobs: Job[], step: (job: Job) => Promise<void>): Promise<void> {
  let isLate = false;
  const work = async (job: Job): Promise<void> => {
    if (!isLate && run.clock.now() < run.deadline) await step(job);
    isLate ||= job.verdict?.kind === 'out-of-time';
  };
  await pMap(jobs, work, { concurrency: run.policy.lockdown.concurrency });
}

/** Every first revocation goes out before any check spends the rate limit. */
async function revokeAndCheck(
  run: Run,
  jobs: Job[],
  afterCheck?: (job: Job) => Promise<void>,
): Promise<void> {
  const triedBefore: Job[] = [];
  await inTime(run, jobs, async (job) => {
    await job.prepare();
    // After a crash, accounts that the first delivery never reached are the urgent ones.
    if (job.eviction.countUncertain) triedBefore.push(job);
    else await job.revoke();
  });
  await inTime(run, triedBefore, (job) => job.revoke());
  const revoked = jobs.filter((job) => !job.verdict && job.eviction.revoked);
  await inTime(run, revoked, async (job) => {
    await job.check();
    await afterCheck?.(job);
  });
}

const isUnfinished = (job: Job): boolean => (job.verdict?.kind ?? 'out-of-time') === 'out-of-time';

async function containWithOneResponder(
  run: Run,
  jobs: [Job, ...Job[]],
  canHandOver: boolean,
): Promise<Ending[]> {
  const { concurrency } = run.policy.lockdown;
  const responder = responderOf(run.policy, jobs[0].account);
  // The ledger is asked while the secret is read and the session opened.
  const claiming = jobs.slice(0, concurrency).map((job) => job.prepare());
  const { identity, lastKnown = {} } = await locateForLockdown(
    run,
    responder,
    jobs.map((job) => job.account),
  );
  const others = jobs.filter((job) => isSameAccount(identity, job.account) === false);
  const own = jobs.filter((job) => isSameAccount(identity, job.account) !== false);

  const endings = new Map<Job, Ending>();
  const concludeUnlessFailed = async (job: Job): Promise<void> => {
    if (job.verdict?.kind !== 'failed') endings.set(job, await conclude(run, job, canHandOver));
  };
  await revokeAndCheck(run, others, concludeUnlessFailed);

  // The responder's own account goes last, since its session may die with its key, and every retry with it.
  if (own.length > 0)
    await revokeAndCheck(
      run,
      others.filter((job) => job.reopen()),
      concludeUnlessFailed,
    );
  const ownAccount = new OwnAccount(run, responder, identity, own);
  if (!canHandOver || !others.some(isUnfinished)) {
    const isLikelyOwn = (job: Job): boolean => isSameAccount(lastKnown, job.account) === true;
    await revokeAndCheck(
      run,
      own.filter((job) => !isLikelyOwn(job)),
    );
    await revokeAndCheck(run, own.filter(isLikelyOwn));
    await ownAccount.restore();
  }

  await Promise.all(claiming);
  const end = async (job: Job): Promise<Ending> =>
    endings.get(job) ?? conclude(run, job, canHandOver, ownAccount.newsFor(job));
  return [...(await pMap(jobs, end, { concurrency })), ...(await ownAccount.tidy())];
}

/** Revokes, checks and records. Responders work side by side, so one project's trouble delays no other. */
export async function contain(run: Run, aims: Aim[], hop: number): Promise<Ending[]> {
  const jobs = aims.map(({ account, incident }) => new Job(run, account, incident));
  const groups = groupBy(jobs, (job) => responderId(responderOf(run.policy, job.account)));
  const endings = await pMap(
    groups.values(),
    (group) => containWithOneResponder(run, group, hop < MAX_HOPS),
    {
      concurrency: run.policy.lockdown.concurrency,
    },
  );
  return endings.flat();
}
