// A member's name, which is its secret's too.
import { CURRENT } from '../aws/secret-store.ts';
import { secretFacts } from '../keys/secret-key.ts';
import { ACCOUNT_NAME } from '../policy/kinds.ts';
import { nameFromIdentifier } from '../policy/made-up-name.ts';
import { managedSecretOfResponder } from '../policy/managed-secret.ts';
import type { Member } from '../policy/member-schema.ts';
import { memberInTags } from '../policy/member-tags.ts';
import { memberNamesIn } from '../policy/members.ts';
import { accountsLabelled, findAccount, type Account, type OpenGroup } from '../policy/policy.ts';
import { readMembers } from '../run/load-members.ts';
import type { Run } from '../run/run.ts';
import { foldLabel } from '../util/account-label.ts';
import type { Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { isOfAccount } from './member-lease.ts';

const MAX_TRIES = 20;

/** A secret outlives its member, and only the same account may have it again. */
async function isSecretFree(run: Run, group: OpenGroup, secret: string, owner: Identity): Promise<boolean> {
  const { tags, stages, isDeleted } = await run.secrets.describe(secret);
  const last = memberInTags(group, secret, tags);
  if (last) return isOfAccount(last, owner) && (last.stage === run.stage || last.removal !== undefined);
  if (isDeleted || !stages.has(CURRENT)) return !isDeleted;

  const managed = managedSecretOfResponder({ secret });
  const { key } = secretFacts(managed, await run.secrets.read(secret));
  return key !== undefined && isOfAccount(key, owner);
}

async function whyTaken(
  run: Run,
  group: OpenGroup,
  name: string,
  owner: Identity,
): Promise<string | undefined> {
  const { policy } = run;
  const secret = group.secretPrefix + name;
  const hasSecret = (account: Account): boolean =>
    account.secret !== undefined && memberNamesIn(policy, account.secret).includes(name);
  const listed =
    findAccount(policy, name) ?? accountsLabelled(policy, name)[0] ?? policy.accounts.find(hasSecret);
  if (listed)
    return `the account ${listed.name} of the policy has it as its name, its label or its secret's name`;

  const [stored, isFree] = await Promise.all([
    run.ledger.readMembers([name]),
    isSecretFree(run, group, secret, owner),
  ]);
  if (stored.members.length + stored.damaged.length > 0) return 'another member has it';
  return isFree ? undefined : `the secret ${secret} is another account's, or was and is not yet deleted`;
}

/**
 * Offers each free name to `take`, until that has won one against other calls. With no name asked for, it tries the one
 * that the account had before, and then those made from its identifier.
 */
export async function withFreeName(
  run: Run,
  group: OpenGroup,
  owner: Identity,
  { asked, former }: { asked?: string; former: string },
  take: (name: string) => Promise<Member | undefined>,
): Promise<Member> {
  const tried = new Set<string>();
  const madeUp = (): string => nameFromIdentifier(owner, (name) => tried.has(name));

  for (let name = asked ?? (ACCOUNT_NAME.test(former) ? former : madeUp()); ; name = madeUp()) {
    const why = await whyTaken(run, group, name, owner);
    const member = why ? undefined : await take(name);
    if (member) return member;

    if (asked === undefined && tried.add(name).size < MAX_TRIES) continue;
    const message = `The name ${name} is taken, so nothing was added: ${why ?? 'another member has it'}`;
    throw new Problem('name-taken', message, asked ? 'Give another name, or none.' : 'Give a name.');
  }
}

/** `lock` takes a name or a label, so a label that is another account's name could take the wrong shop down. */
export async function isAnothersName(run: Run, label: string, name: string): Promise<boolean> {
  const others = [label, foldLabel(label)].filter((text) => text !== name);
  if (others.some((text) => findAccount(run.policy, text))) return true;
  return (await readMembers(run.ledger, others)).members.length > 0;
}
