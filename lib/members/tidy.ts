// For the sweep: finishes the joins and removals that were cut short, and keeps records and tags in step.
import pMap from 'p-map';
import { hasOpenIncident } from '../accounts/open-incidents.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import { Lease } from '../ledger/lease.ts';
import type { StoredMembers } from '../ledger/store.ts';
import { LEAVING_AS_IT_IS, withName } from '../ledger/transitions/account.ts';
import { conditionsOfType, findCondition } from '../ledger/transitions/conditions.ts';
import type { Member } from '../policy/member-schema.ts';
import { hasTagsOf, tagsOf } from '../policy/member-tags.ts';
import { openGroupOf } from '../policy/members.ts';
import { openGroups, responderOf, withAnyOf, type OpenGroup } from '../policy/policy.ts';
import { admit, forget, loadMembers, readMembers } from '../run/load-members.ts';
import { LISTING_LAG_MS, listSecretsOf, memberOfStage } from '../run/member-secrets.ts';
import { untold, type Run, type WorkResult } from '../run/run.ts';
import { MINUTE } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { responderIdentities } from './key-owner.ts';
import { finishLeaving, revokeAndLeave } from './leave.ts';
import { isOfAccount, leaseOnAccount, storedMember } from './member-lease.ts';

/** Secrets Manager takes 50 writes a second. */
const AT_ONCE = 4;
/** Longer than the call that is at work on it can run. */
const UNDER_WAY_MS = 15 * MINUTE;

interface Suspect {
  group: OpenGroup;
  /** From its record, or from its tags if it has none. */
  member: Member;
}

/** The list lags, so it only says where to look. */
async function findSuspects(run: Run, { members, damaged }: StoredMembers): Promise<Suspect[]> {
  const suspects: Suspect[] = [];
  const names = new Set([...members.map(({ name }) => name), ...damaged]);

  for (const group of openGroups(run.policy)) {
    const unseen = new Map(
      members.flatMap((member) =>
        member.group === group.name && !member.removal && openGroupOf(run.policy, member)
          ? [[member.secret, member] as const]
          : [],
      ),
    );
    for await (const { name: secret, tags, isDeleted } of listSecretsOf(run, group)) {
      const [member, tagged] = [unseen.get(secret), memberOfStage(run, group, secret, tags)];
      if (member && hasTagsOf(member, tags)) unseen.delete(secret);
      if (tagged && !tagged.removal && !isDeleted && !names.has(tagged.name))
        suspects.push({ group, member: tagged });
    }
    suspects.push(...[...unseen.values()].map((member) => ({ group, member })));
  }
  return suspects.filter(
    ({ member }) => run.clock.now() - member.since >= LISTING_LAG_MS || !names.has(member.name),
  );
}

/** For a secret that says it is a member's, where the ledger has no record. */
async function restoreRecord(run: Run, lease: Lease, tagged: Member): Promise<void> {
  const responder = responderOf(run.policy, openGroupOf(run.policy, tagged) ?? {});
  const isResponders = (await responderIdentities(run, responder)).some((one) => isOfAccount(one, tagged));
  if (isResponders || withAnyOf(run.policy, tagged)) return;
  // The account may have joined under another name since the members were listed.
  const { members } = await readMembers(run.ledger, [lease.row.name]);
  if (members.some((member) => isOfAccount(member, tagged))) return;

  const member = { ...tagged, isUnconfirmed: true };
  await lease.update((row) => withName(row, member.name));
  if (await run.accountLedger.table.addMember(member)) admit(run, [member]);
}

async function compare(run: Run, lease: Lease, { group, member: suspect }: Suspect): Promise<WorkResult[]> {
  const { name, secret } = suspect;
  const [member, { arn, tags, isDeleted }] = await Promise.all([
    storedMember(run, name),
    run.secrets.describe(secret),
  ]);
  const tagged = memberOfStage(run, group, secret, tags);

  if (!member) {
    if (tagged && !tagged.removal && !isDeleted && isOfAccount(tagged, suspect))
      await restoreRecord(run, lease, tagged);
    return [];
  }
  if (member.removal || !isOfAccount(member, suspect)) return [];

  // A restored table remembers a member that has left since. Tags alone must not end its guard, so a person decides.
  if (tagged?.removal && tagged.since >= member.since) {
    if (member.isUnconfirmed) return [];
    await run.accountLedger.table.putMember({ ...member, isUnconfirmed: true });
    forget(run, member);
    admit(run, [{ ...member, isUnconfirmed: true }]);
    return [];
  }

  const isJoining = lease.row.status === 'active' && lease.row.key?.id === member.firstKeyId;
  if (isDeleted && !isJoining) return [];
  if (isDeleted) await run.secrets.restore(secret);
  if (arn && !hasTagsOf(member, tags)) await run.secrets.tag(secret, tagsOf(member));
  if (!member.firstKeyId || !isJoining || hasTagsOf(member, tags)) return [];

  const reason = 'Its joining was cut short before its secret had a key, so one is asked for.';
  return [{ ...untold(lease.cause.incident, { account: name, outcome: 'resumed', reason }), next: 'renew' }];
}

/** Loads every member into the policy, and throws if the ledger cannot list them. */
export async function loadAndTidyMembers(run: Run, incident: Incident): Promise<WorkResult[]> {
  const stored = await loadMembers(run, { all: true });
  const left = await finishLeaving(
    run,
    stored.members.filter(({ removal }) => removal),
    incident,
  );
  const suspects = await tolerate(run.log, "list the members' secrets", findSuspects(run, stored));

  const look = async (suspect: Suspect): Promise<WorkResult[]> => {
    if (run.clock.now() >= run.deadline) return [];
    const lease = await leaseOnAccount(run, suspect.member, { action: 'sweep', incident });
    return compare(run, lease, suspect).finally(() => lease.release());
  };
  const compared = await pMap(
    suspects ?? [],
    (suspect) => tolerate(run.log, `compare ${suspect.member.name} with its secret`, look(suspect)),
    { concurrency: AT_ONCE },
  );
  return [...left, ...compared.flatMap((workResults) => workResults ?? [])];
}

/** A member whose removal was cut short. While its lockdown is pending, it is the heartbeat's. */
export function isDueToLeave({ account, row, now }: Facts): boolean {
  const isDue = conditionsOfType(row, 'leaving').some(({ since }) => now - since >= UNDER_WAY_MS);
  return account?.member !== undefined && isDue && !hasOpenIncident(row);
}

/** Each as it was asked for. */
export async function finishRemovals(run: Run, due: Facts[], incident: Incident): Promise<WorkResult[]> {
  const isAsItIs = ({ row }: Facts): boolean => findCondition(row, LEAVING_AS_IT_IS) !== undefined;
  const toRevoke = due.filter((facts) => !isAsItIs(facts)).flatMap(({ account }) => account ?? []);
  const toLeave = due.filter(isAsItIs).flatMap(({ account }) => account?.member ?? []);
  return [
    ...(await revokeAndLeave(run, toRevoke, incident)),
    ...(await finishLeaving(run, toLeave, incident)),
  ];
}
