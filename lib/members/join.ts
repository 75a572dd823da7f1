// A seller joins an open group. Each step can be repeated, and the sweep finishes what no repeat has.
import { hasOpenIncident } from '../accounts/open-incidents.ts';
import type { SecretVersion } from '../aws/secret-store.ts';
import type { NoonKey } from '../key-files/key-file.ts';
import { finishOrUndoKey, issueKey, type Purpose } from '../keys/issue-key.ts';
import { noteKey } from '../keys/key-notes.ts';
import { keyIdIn, refuseConflict } from '../keys/secret-key.ts';
import { storeKey } from '../keys/store-key.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Incident } from '../ledger/incident.ts';
import { knownKey } from '../ledger/known-keys.rules.ts';
import { Lease, resultOfError } from '../ledger/lease.ts';
import type { Explained, Result } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { accountRowId } from '../ledger/row.ts';
import { withFiled, withJoining } from '../ledger/transitions/account.ts';
import { hasCondition } from '../ledger/transitions/conditions.ts';
import { withFormerKeysDueToGo } from '../ledger/transitions/keys.ts';
import { withOutbox } from '../ledger/transitions/messages.ts';
import { managedSecretOf, type ManagedSecret } from '../policy/managed-secret.ts';
import type { Member } from '../policy/member-schema.ts';
import { hasTagsOf, tagsOf } from '../policy/member-tags.ts';
import { toAccount, withoutMembers } from '../policy/members.ts';
import { hasAccessEnded, openGroups, type Account, type OpenGroup } from '../policy/policy.ts';
import { admit, readMembers } from '../run/load-members.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { identifiersOf, type Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { plainText, suggestion } from '../util/text.ts';
import { HOUR } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { isAnothersName, withFreeName } from './choose-name.ts';
import { alreadyGuarded, askNoonWhose, ownerThatMayJoin } from './key-owner.ts';
import { isOfAccount, leaseOnAccount } from './member-lease.ts';

export interface Newcomer {
  group: string;
  name?: string;
  label?: string;
  key: NoonKey;
}

interface Joining {
  run: Run;
  lease: Lease;
  group: OpenGroup;
  newcomer: Newcomer;
  /** As Noon gave it. */
  owner: Identity;
}

export function openGroupNamed(run: Pick<Run, 'policy' | 'clock'>, name: string): OpenGroup {
  const groups = openGroups(run.policy);
  const group = groups.find((one) => one.name === name);
  if (!group) {
    const hint = suggestion(
      name,
      groups.map((one) => one.name),
    );
    const message = `The policy has no open group "${plainText(name, 64)}".${hint}`;
    throw new Problem('unknown-group', message, 'Give the group a secretPrefix under `groups`, and deploy.');
  }

  if (hasAccessEnded(group, run.clock.now()))
    throw new Problem(
      'access-ended',
      `The access of ${name} has ended`,
      'Move revokeAfter to a later date and deploy.',
    );
  return group;
}

/** An account's row is given its member's name before the member is stored, so it always leads there. */
async function memberBehind(run: Run, rows: Row[], owner: Identity): Promise<Member | undefined> {
  const { members } = await readMembers(
    run.ledger,
    rows.map(({ name }) => name),
  );
  return members.find((member) => isOfAccount(member, owner));
}

function refuseUnlessRepeat(
  member: Member,
  { group, name = member.name, key }: Newcomer,
  owner: Identity,
): void {
  if (member.removal) {
    const cure = 'Repeat its removal, or wait for the next sweep. Then try again.';
    throw new Problem('leaving', `${member.name} is still being removed`, cure, { retryable: true });
  }
  if (member.firstKeyId !== key.keyId || member.group !== group || member.name !== name)
    throw alreadyGuarded(owner, member.name);
}

/** Joining must never be a way round a lock. */
async function refuseIfLocked({ run, lease: { row }, owner, newcomer }: Joining): Promise<void> {
  if (row.status !== 'active' || hasOpenIncident(row)) {
    const cure = 'If it has left the policy, run `noon-lockdown sweep`, which records that. Then try again.';
    throw new Problem('locked', `${owner.channelIdentifier} is ${row.status}, so nothing was added`, cure);
  }
  // Its keys may have been revoked since the login.
  if (Math.max(row.confirmedAt ?? 0, row.removedAt ?? 0) >= run.startedAt)
    await askNoonWhose(run, newcomer.key);
}

async function storeMember(joining: Joining): Promise<Member> {
  const { run, lease, group, newcomer, owner } = joining;
  const { key, label } = newcomer;
  await refuseIfLocked(joining);

  const take = async (name: string): Promise<Member | undefined> => {
    const now = run.clock.now();
    const member: Member = {
      name,
      stage: run.stage,
      group: group.name,
      secret: group.secretPrefix + name,
      channelIdentifier: owner.channelIdentifier,
      label: label && (await isAnothersName(run, label, name)) ? undefined : label,
      projectCode: key.projectCode,
      since: now,
      firstKeyId: key.keyId,
    };
    const firstKey = { ...knownKey(key, now, owner), workedAt: now };

    await lease.proceed((row) => withJoining(row, name, firstKey, now));
    if (await run.accountLedger.table.addMember(member)) return member;
    // The write may have landed, and been repeated.
    return memberBehind(run, [lease.row], owner);
  };
  return withFreeName(run, group, owner, { asked: newcomer.name, former: lease.row.name }, take);
}

function added({ name, group, secret, projectCode }: Member, reason: string): Explained {
  return { account: name, outcome: 'added', group, secret, projectCode, reason };
}

/** Files the row, and notes there that the member has joined. A repeat finds that done. */
async function fileRow({ run, lease, newcomer }: Joining, account: Account, member: Member): Promise<void> {
  const isFiled = lease.row.inPolicy !== undefined && lease.row.removedAt === undefined;
  if (isFiled) return;

  await noteKey(run, account.name, newcomer.key, lease.row.key?.owner);
  const result = added(member, `It has joined ${member.group}. Its secret is ${member.secret}.`);
  const entry = makeEntry(run, lease.cause, result);
  await lease.proceed((row) => withOutbox(withFiled(row, account, entry.at), entry));
}

/** An account that comes back finds its secret as it left it. */
async function reclaimSecret(run: Run, member: Member): Promise<SecretVersion | undefined> {
  const { arn, tags, isDeleted } = await run.secrets.describe(member.secret);
  if (!arn) return undefined;

  if (isDeleted) await run.secrets.restore(member.secret);
  if (!hasTagsOf(member, tags)) await run.secrets.tag(member.secret, tagsOf(member));
  return run.secrets.read(member.secret);
}

/** The secret gets the key that was handed in only if no other can be made now. The sweep then replaces it. */
async function replaceFirstKey(
  { run, lease, newcomer: { key } }: Joining,
  managed: ManagedSecret,
  before: SecretVersion | undefined,
): Promise<{ result: Result; hasKey: boolean }> {
  const leftOver = keyIdIn(managed, before);
  const removeAt = run.clock.now() + run.policy.sweep.overlapHours * HOUR;
  // It is back in the secret that it left, so nothing needs the keys of that stay.
  const isBack = leftOver !== undefined && leftOver !== key.keyId;
  const purpose: Purpose = {
    outcome: 'renewed',
    onCommit: (row) => (isBack ? withFormerKeysDueToGo(row, removeAt) : row),
  };

  const renew = async (): Promise<Result> => {
    const settled = await finishOrUndoKey(run, lease, managed, purpose, before);
    if (settled.kind === 'committed') return settled.result;

    const extras = { possibleOrphan: settled.kind === 'orphaned' || undefined };
    return issueKey(run, lease, managed, { ...purpose, extras }, before);
  };
  const result = await renew().catch((error: unknown) => resultOfError(managed.name, error));
  if (result.outcome !== 'failed') return { result, hasKey: result.outcome === 'renewed' };

  const mayHoldNewKey = lease.keepUntilExpiry || lease.row.keyBeingCreated?.key !== undefined;
  const storeHandedKey = async (): Promise<true> => {
    if (leftOver === key.keyId) return true;
    refuseConflict(managed, before);
    await lease.proceed();
    await storeKey(run, lease, managed, key, before);
    return true;
  };
  const hasKey =
    !mayHoldNewKey && (await tolerate(run.log, 'store the first key', storeHandedKey())) === true;
  const note = hasKey
    ? 'It is guarded, but its secret has the key that was handed in, with no IP lock. The sweep replaces that.'
    : 'It is guarded, but its secret may have no key yet. Call again, or leave it to the sweep.';
  return { result: { ...result, notes: [...(result.notes ?? []), note] }, hasKey };
}

async function finishJoining(joining: Joining, member: Member): Promise<WorkResult[]> {
  const { run, lease } = joining;
  const { incident } = lease.cause;
  admit(run, [member]);
  const account = toAccount(withoutMembers(run.policy), member);
  const managed = managedSecretOf(run.policy, account) as ManagedSecret;
  const { row } = lease;

  if (row.status !== 'active' || row.key?.id !== member.firstKeyId || hasCondition(row, 'leaving')) {
    const state = hasCondition(row, 'leaving') ? 'being removed' : row.status;
    const result = added(member, `It is a member of ${member.group} already, and is ${state}.`);
    await lease.release();
    return [untold(incident, result)];
  }

  const work = async (): Promise<{ result: Result; hasKey: boolean }> => {
    await fileRow(joining, account, member);
    return replaceFirstKey(joining, managed, await reclaimSecret(run, member));
  };
  const { result, hasKey } = await work().catch((error: unknown) => ({
    result: resultOfError(member.name, error),
    hasKey: false,
  }));
  const entry = await lease.close(result);
  const joined = lease.row.outbox.filter((one) => one.result.outcome === 'added');

  if (!hasKey) return [{ ...told(entry), record: joined }];
  const isLabelDropped = joining.newcomer.label !== undefined && member.label === undefined;
  const notes = isLabelDropped ? ["Its label was not kept, since it is another account's name."] : undefined;
  const report = added(member, `It has joined ${member.group}. Its secret is ${member.secret}.`);
  return [{ incident, result: { ...report, notes }, tell: joined }, told(entry)];
}

/** Throws if the account has not joined. */
export async function addMember(run: Run, newcomer: Newcomer, incident: Incident): Promise<WorkResult[]> {
  const group = openGroupNamed(run, newcomer.group);
  const owner = await ownerThatMayJoin(run, group, newcomer.key);
  const { channelIdentifier } = owner;

  // An account that was moved in may be filed under its user code.
  const rows = await run.accountLedger.table.readMany(identifiersOf(owner).map(accountRowId));
  const known = await memberBehind(run, [...rows.values()], owner);
  if (known) refuseUnlessRepeat(known, newcomer, owner);

  const lease = await leaseOnAccount(run, { channelIdentifier }, { action: 'add', incident });
  const joining = {
    run,
    lease,
    group,
    newcomer: { ...newcomer, key: { ...newcomer.key, channelIdentifier } },
    owner,
  };
  let member: Member;
  try {
    member = (await memberBehind(run, [lease.row], owner)) ?? (await storeMember(joining));
    refuseUnlessRepeat(member, newcomer, owner);
  } catch (error) {
    await lease.release();
    throw error;
  }
  return finishJoining(joining, member);
}
