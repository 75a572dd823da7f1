// What `add` tells of the accounts that it has added.
import { findAccount, selectNames, type Policy } from '../../../lib/policy/policy.ts';
import { withLabel } from '../../../lib/util/account-label.ts';
import { listNames } from '../../../lib/util/text.ts';
import { say } from '../../shared/terminal.ts';
import type { GivenAccount, NewAccount } from './new-accounts.ts';

const MAX_NAMES_SHOWN = 20;

export function warnOfGaps(policy: Policy, added: string[]): void {
  const watched = new Set(policy.triggers.flatMap((trigger) => selectNames(policy, trigger)));
  const unwatched = added.filter((name) => !watched.has(name));
  if (unwatched.length > 0 && policy.triggers.length > 0)
    say(
      `Warning: no trigger lists ${listNames(unwatched)}, so only a person can lock them. Add them, or a group of theirs, to a trigger in the policy.`,
    );
  const keyless = added.filter((name) => {
    const { secret, allowedIps } = findAccount(policy, name) ?? {};
    return secret && !allowedIps;
  });
  if (keyless.length > 0)
    say(
      `Warning: after a lock, reissue cannot make a key for ${listNames(keyless)} without the application's addresses. Give --allowed-ip now (anywhere, if it has no fixed one), or set allowedIps in the policy later.`,
    );
}

/** Nobody typed these names, so the user has yet to hear them. */
export function madeUpNames(newAccounts: NewAccount[], given: GivenAccount[], added: string[]): string[] {
  const unnamed = new Set(given.flatMap(({ name, where }) => (name === undefined ? where : [])));
  const isAdded = new Set(added);
  const lines = newAccounts
    .filter(({ name, where }) => unnamed.has(where) && isAdded.has(name))
    .map(({ name, label, channelIdentifier, userCode }) =>
      withLabel(`  ${channelIdentifier ?? userCode} is named ${name}`, label),
    );
  const more = lines.length - MAX_NAMES_SHOWN;
  return more > 0
    ? [...lines.slice(0, MAX_NAMES_SHOWN), `  and ${more} more, which the policy lists`]
    : lines;
}

/** Noon gives a key only once, so a file may go only when its key is in a secret. */
export function nextSteps(
  { policy, region }: { policy: Policy; region: string },
  stored: string[],
  unstored: string[],
): string[] {
  if (unstored.length > 0) return [`KEEP the key files: no key was stored for ${listNames(unstored)}.`];
  const [secret] = stored.flatMap((name) => findAccount(policy, name)?.secret ?? []);
  if (!secret) return [];
  return [
    'Have each application take its key from its own secret, and then delete the key files. Use `pull`, or for example:',
    `  noon-lockdown run --secret ${secret} --region ${region} -- COMMAND`,
    'A key that you brought lacks the IP lock and the expiry that the policy asks for. `noon-lockdown renew NAME` makes one that has them.',
    'To have their keys replaced regularly, give them rotateAfterDays in the policy, and deploy.',
  ];
}
