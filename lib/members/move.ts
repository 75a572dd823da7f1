// A person makes a listed account a member, or vouches for one that only its secret's tags know.
import { faultsOf, kindOf } from '../ledger/conditions.rules.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import { underLease } from '../ledger/lease.ts';
import { rowIdOf } from '../ledger/ownership.rules.ts';
import type { Result } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { withoutConditions } from '../ledger/transitions/conditions.ts';
import type { Member } from '../policy/member-schema.ts';
import { tagsOf } from '../policy/member-tags.ts';
import { responderId, responderOf, type Account, type OpenGroup } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import type { Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { isOfAccount, storedMember } from './member-lease.ts';

/** Why the account cannot be a member of the group as it is. */
export function whyNotMove(facts: Facts, group: OpenGroup, responders: Identity[]): string | undefined {
  const { account, policy, row, name } = facts;
  if (!account) return `${name} is no account`;
  if (responders.some((identity) => isOfAccount(identity, account)))
    return `${name} is a responder's own account, and whoever reads a group's keys must not get an owner's. Keep it in the policy`;

  const secret = group.secretPrefix + (account.member?.name ?? name);
  if (account.secret !== secret) {
    const folder = account.secret?.endsWith(`/${name}`) ? account.secret.slice(0, -name.length) : undefined;
    const orGroup =
      folder && !folder.startsWith('arn:')
        ? `Move it to a group whose secretPrefix is ${folder}. Or`
        : 'First';
    return `${name} has ${account.secret ? `the secret ${account.secret}` : 'no secret'}, and a member's is ${secret}. ${orGroup} copy its key there, have its application read that, name it in the policy and deploy`;
  }
  if (responderId(responderOf(policy, account)) !== responderId(responderOf(policy, group)))
    return `${name} has another responder than ${group.name}, which may be unable to revoke it. Move it to a group with that responder`;
  if (account.revokeAt !== group.revokeAt && account.revokeAt !== undefined)
    return `${name} has a revokeAfter of its own, which a member cannot keep. Take that out of the policy first, and deploy`;

  const fault = faultsOf(facts).find(
    (one) => kindOf(one).stops === 'all' && one.type !== 'unconfirmed-member',
  );
  if (fault) return `${name}: ${fault.message}. ${fault.cure}`;
  return row.id === rowIdOf(account)
    ? undefined
    : `${name} may have a wrong identifier. Run \`noon-lockdown doctor\``;
}

/** With the ledger down, a member can be found only by the tags of its secret. */
export async function whyNoTags(run: Run, { name, secret = '' }: Account): Promise<string | undefined> {
  const { arn, isDeleted } = await run.secrets.describe(secret);
  if (arn && !isDeleted) return undefined;

  const cure = arn ? 'Restore it' : `Store its key with \`noon-lockdown enroll ${name} --key-file FILE\``;
  return `${name}: its secret ${secret} ${arn ? 'is scheduled for deletion' : 'does not exist'}, and a member needs one to be locked without the ledger. ${cure}`;
}

export function asMember(account: Account, group: OpenGroup, stage: string, now: number): Member {
  const { name, label, channelIdentifier, userCode, member } = account;
  const secret = group.secretPrefix + name;
  const listed = { name, stage, group: group.name, secret, channelIdentifier, userCode, label };
  return { ...listed, ...member, since: now, isUnconfirmed: undefined };
}

/** Stores the member. While the policy still lists the account, that entry wins, so it is guarded throughout. */
export function storeAsMember(
  run: Run,
  account: Account,
  group: OpenGroup,
  incident: Incident,
): Promise<Entry> {
  const { name } = account;

  return underLease(run, name, { action: 'add', incident }, async (lease) => {
    const stored = await storedMember(run, account.member?.name ?? name);
    if (stored && !isOfAccount(stored, account))
      throw new Problem(
        'name-taken',
        `Another member has the name ${name}`,
        'Rename the account first, and deploy.',
      );

    const keyId = (lease.row.inSecret ?? lease.row.key)?.id ?? '-';
    const note = (await run.ledger.readNotes('keyId', [keyId])).get(keyId);
    const member = {
      projectCode: note?.projectCode,
      ...asMember(account, group, run.stage, run.clock.now()),
    };

    // Tags first: they show that the person may write there, before anything counts on them.
    await run.secrets.tag(member.secret, tagsOf(member));
    if (stored ?? account.member) await run.accountLedger.table.putMember(member);
    else if (!(await run.accountLedger.table.addMember(member)))
      throw new Problem('name-taken', `Another member has just taken the name ${name}`, 'Try again.');

    const reason = `It is a member of ${group.name}, with its state and its history.`;
    const result: Result = {
      account: name,
      outcome: 'added',
      group: group.name,
      secret: member.secret,
      reason,
    };
    await lease.commit(result, (row) => withoutConditions(row, ({ type }) => type === 'unconfirmed-member'));
    return result;
  });
}
