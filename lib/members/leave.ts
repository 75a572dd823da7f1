// A member leaves its group, with its keys revoked or left.
import pMap from 'p-map';
import { hasOpenIncident, openIncidentRefusal } from '../accounts/open-incidents.ts';
import { removalOf } from '../accounts/removal.rules.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Incident, Order } from '../ledger/incident.ts';
import { revokeAllCommand } from '../ledger/known-keys.rules.ts';
import { Lease } from '../ledger/lease.ts';
import { failed, needsPerson, type Explained } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { withLeaving, withRemoved } from '../ledger/transitions/account.ts';
import { hasCondition } from '../ledger/transitions/conditions.ts';
import { withOutbox } from '../ledger/transitions/messages.ts';
import { updateRow } from '../ledger/update.ts';
import { lockdown } from '../lockdown/lockdown.ts';
import { MAX_HOPS } from '../notify/announce.ts';
import { ACCOUNT_NAME } from '../policy/kinds.ts';
import type { Member } from '../policy/member-schema.ts';
import { hasTagsOf, tagsOf } from '../policy/member-tags.ts';
import { memberNameOf, toAccount, withoutMembers } from '../policy/members.ts';
import { findAccount, hasAccessEnded, unknownAccount, withAnyOf, type Account } from '../policy/policy.ts';
import { admit, forget, loadMembers } from '../run/load-members.ts';
import { findInSecrets } from '../run/member-secrets.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { tolerate } from '../util/tolerate.ts';
import { isOfAccount, leaseOnAccount, storedMember } from './member-lease.ts';

/** Secrets Manager takes 50 writes a second. */
const AT_ONCE = 4;

type Fate = NonNullable<Member['removal']>;

/** Gives whether the secret is scheduled for deletion. The record goes last, so that the sweep can finish this. */
async function tidySecret(run: Run, member: Member): Promise<boolean> {
  const { secret, removal } = member;
  const { arn, tags, isDeleted } = await run.secrets.describe(secret);
  if (!arn || isDeleted) return true;

  if (!hasTagsOf(member, tags)) await run.secrets.tag(secret, tagsOf(member));
  if (removal === 'revoked') await run.secrets.scheduleDeletion(secret);
  return removal === 'revoked';
}

/** It could join again, and so get a key. A person's `remove` marks the row as leaving before it calls. */
function awaitsPerson(row: Row, account: Account, now: number): boolean {
  return (
    row.status !== 'active' &&
    !hasCondition(row, 'leaving') &&
    !row.pendingReissue &&
    !hasAccessEnded(account, now)
  );
}

function lockedProblem(name: string): Problem {
  return new Problem(
    'locked',
    `${name} is locked, so only a person can remove it`,
    `Run \`noon-lockdown remove ${name}\`.`,
  );
}

function whyStay(run: Run, row: Row, member: Member, fate: Fate): Problem | undefined {
  const { name } = member;
  if (hasOpenIncident(row)) return openIncidentRefusal([name], 'Until then it stays a member');
  if (awaitsPerson(row, toAccount(withoutMembers(run.policy), member), run.clock.now()))
    return lockedProblem(name);
  if (fate === 'left' || (row.status === 'locked' && hasCondition(row, 'leaving'))) return undefined;
  return new Problem('overtaken', `${name} was unlocked meanwhile, so it stays a member`, 'Remove it again.');
}

/** The record goes last, so that the sweep comes here again after a crash. */
async function callOffRemoval(run: Run, leaving: Member): Promise<void> {
  const member = { ...leaving, removal: undefined };
  await tidySecret(run, member);
  await run.accountLedger.table.putMember(member);
  forget(run, member);
  admit(run, [member]);
}

/** `isDeleted` is undefined if the secret could not be tidied. */
function ofSecret({ secret }: Member, isDeleted: boolean | undefined): string {
  if (isDeleted === undefined)
    return `Its secret ${secret} could not be updated, and the next sweep tries again.`;
  return `Its secret ${secret} is ${isDeleted ? 'scheduled for deletion' : 'kept'}.`;
}

function removed(member: Member, row: Row, isDeleted: boolean | undefined): Explained {
  const { name: account, group } = member;
  return { ...removalOf(row, group, ofSecret(member, isDeleted)), account, group };
}

async function leaveUnderLease(run: Run, lease: Lease, known: Member, fate: Fate): Promise<WorkResult> {
  const { incident } = lease.cause;
  const stored = await storedMember(run, known.name);
  const isOurs = stored !== undefined && isOfAccount(stored, known);
  if (!isOurs && lease.row.removedAt !== undefined) return untold(incident, goneAlready(known));

  const refusal = isOurs && stored.removal ? undefined : whyStay(run, lease.row, known, fate);
  if (refusal) throw refusal;

  const member = isOurs ? { ...stored, removal: stored.removal ?? fate } : { ...known, removal: fate };
  // Another seller may have the name by now, and with it the secret.
  const hasName = isOurs || !stored;
  if (isOurs && !stored.removal) await run.accountLedger.table.putMember(member);

  const isDeleted = hasName && (await tolerate(run.log, `tidy ${member.secret}`, tidySecret(run, member)));
  const hasLeftAlready = lease.row.removedAt !== undefined;
  // A lockdown waits for no lease, so one may have begun since. It must not be forgotten.
  const whyStayNow = (row: Row): Problem | undefined =>
    member.removal === 'left' && row.removedAt === undefined ? whyStay(run, row, member, 'left') : undefined;
  let result = goneAlready(member, ofSecret(member, isDeleted));

  if (!hasLeftAlready)
    await lease.update((row) => {
      if (row.removedAt !== undefined || whyStayNow(row)) return row;
      result = removed(member, row, isDeleted);
      return withOutbox(withRemoved(row, run.clock.now()), makeEntry(run, lease.cause, result));
    });

  const overtaken = whyStayNow(lease.row);
  if (overtaken && isOurs) await callOffRemoval(run, member);
  if (overtaken) throw overtaken;

  if (isOurs && isDeleted !== undefined)
    await tolerate(
      run.log,
      `drop the record of ${member.name}`,
      run.accountLedger.table.deleteMember(member.name),
    );
  return { incident, result, tell: lease.row.outbox };
}

function goneAlready({ name: account, group }: Member, more = ''): Explained {
  return { account, outcome: 'removed', group, reason: `It had left already. ${more}`.trim() };
}

async function leave(run: Run, member: Member, fate: Fate, incident: Incident): Promise<WorkResult> {
  const cause = { action: 'remove', incident } as const;
  try {
    if (run.clock.now() >= run.deadline)
      throw new Problem('out-of-time', 'Time ran out before it was removed', 'Call again.', {
        retryable: true,
      });

    const lease = await leaseOnAccount(run, member, cause);
    const workResult = await leaveUnderLease(run, lease, member, fate).finally(() => lease.release());
    // Its row is still to be cleared of the messages, under the name that they have.
    forget(run, member);
    for (const { result } of workResult.tell) run.accountLedger.keepName(result.account, lease.row);
    return workResult;
  } catch (error) {
    return told(makeEntry(run, cause, failed(member.name, error)));
  }
}

/** A lockdown that fails stays pending, and the row stays marked. So the heartbeat and the sweep finish the removal. */
export async function revokeAndLeave(
  run: Run,
  accounts: Account[],
  incident: Incident,
): Promise<WorkResult[]> {
  const refused: WorkResult[] = [];
  const mark = async (account: Account): Promise<string[]> => {
    const now = run.clock.now();
    try {
      const marked = await updateRow(run.ledger, account.name, (row) =>
        awaitsPerson(row, account, now) ? row : withLeaving(row, now),
      );
      if (!hasCondition(marked, 'leaving')) throw lockedProblem(account.name);
      return [account.name];
    } catch (error) {
      refused.push(told(makeEntry(run, { action: 'remove', incident }, failed(account.name, error))));
      return [];
    }
  };
  const marked = await pMap(accounts, mark, { concurrency: run.policy.lockdown.concurrency });

  // Nobody is to be woken for a shop that is meant to go down.
  const order: Order = {
    task: 'lockdown',
    incident: { ...incident, byPerson: true },
    accounts: marked.flat(),
  };
  const locked = await lockdown(run, [order], MAX_HOPS);

  const finish = async (locking: WorkResult): Promise<WorkResult[]> => {
    const { result } = locking;
    const { member } = findAccount(run.policy, result.account) ?? {};
    if (!member || result.outcome !== 'contained' || result.doubt) return [locking];

    const left = await leave(run, member, 'revoked', incident);
    return needsPerson(result) ? [left, locking] : [{ ...left, tell: [...locking.tell, ...left.tell] }];
  };
  return [...(await pMap(locked, finish, { concurrency: AT_ONCE })).flat(), ...refused];
}

export function finishLeaving(run: Run, members: Member[], incident: Incident): Promise<WorkResult[]> {
  return pMap(members, (member) => leave(run, member, member.removal ?? 'left', incident), {
    concurrency: AT_ONCE,
  });
}

function keysWereLeft(member: Member): Problem {
  return new Problem(
    'unknown-account',
    `${member.name} was removed already, with "leave", so nothing was revoked now`,
    `If it has keys that must go, run ${revokeAllCommand({ owner: member })}.`,
  );
}

function notInLedger({ name }: Member): Problem {
  return new Problem(
    'unconfirmed-member',
    `Only its secret says that ${name} is a member, as after the ledger was lost or restored, so nothing was done`,
    `Try again after the next sweep, or run \`noon-lockdown sweep\` now. \`noon-lockdown lock ${name}\` works meanwhile.`,
    { retryable: true },
  );
}

function listedProblem({ name }: Account): Problem {
  return new Problem(
    'listed-account',
    `That is the account ${name} of the policy, which only a deploy can remove`,
    `Run \`noon-lockdown remove ${name}\` in the policy's folder.`,
  );
}

export async function removeMembers(
  run: Run,
  given: string[],
  keys: 'revoke' | 'leave',
  incident: Incident,
): Promise<WorkResult[]> {
  const names = [...new Set(given)];
  const listed = withoutMembers(run.policy);
  const { members } = await loadMembers(run, { accounts: names });
  const records = new Map(members.map((member) => [member.name, member]));
  // A repeat that comes after the record has gone is known by the secret.
  const unknown = names.filter(
    (name) => ACCOUNT_NAME.test(name) && !records.has(name) && !findAccount(listed, name),
  );
  const { members: tagged, failure } = await findInSecrets(run, unknown, [], { withDeleted: true });

  const [staying, leaving, answers]: [Account[], Member[], WorkResult[]] = [[], [], []];
  for (const name of names) {
    const member = records.get(memberNameOf(name)) ?? tagged.find((one) => one.name === name);
    const account = findAccount(run.policy, name);
    const ofPolicy = findAccount(listed, name) ?? (member && withAnyOf(listed, member));
    const refuse = (problem: Problem): number =>
      answers.push(
        told(makeEntry(run, { action: 'remove', incident }, failed(plainText(name, 64), problem))),
      );

    if (ofPolicy) refuse(listedProblem(ofPolicy));
    else if (account) staying.push(account);
    else if (!member) refuse(failure ?? unknownAccount(run.policy, name, false));
    else if (!member.removal) refuse(notInLedger(member));
    else if (member.removal === 'left' && keys === 'revoke') refuse(keysWereLeft(member));
    else if (records.has(member.name)) leaving.push(member);
    else answers.push(untold(incident, goneAlready(member)));
  }

  const done =
    keys === 'revoke'
      ? await revokeAndLeave(run, staying, incident)
      : await finishLeaving(
          run,
          staying.flatMap(({ member }) => member ?? []),
          incident,
        );
  return [...done, ...(await finishLeaving(run, leaving, incident)), ...answers];
}
