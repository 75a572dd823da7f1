// Finding members by the tags of their secrets.
import pMap from 'p-map';
import type { ListedSecret } from '../aws/secret-store.ts';
import type { Member } from '../policy/member-schema.ts';
import { memberInTags } from '../policy/member-tags.ts';
import { openGroups, type OpenGroup } from '../policy/policy.ts';
import { withTimeout } from '../util/clock.ts';
import { errorDetails, Problem } from '../util/problem.ts';
import { MINUTE, SECOND } from '../util/time.ts';
import { logError } from '../util/tolerate.ts';
import type { Run } from './run.ts';

/** A revocation is waiting. */
const TIMEOUT_MS = 2 * SECOND;
/** DescribeSecret takes far more calls a second than this makes. */
const AT_ONCE = 64;

/** How long AWS may take to list a new secret. */
export const LISTING_LAG_MS = 5 * MINUTE;

export type MemberSources = Pick<Run, 'policy' | 'ledger' | 'secrets' | 'clock' | 'log' | 'stage'>;

function soon<T>({ clock }: MemberSources, call: Promise<T>): Promise<T> {
  return withTimeout(
    clock,
    TIMEOUT_MS,
    call,
    () => new Problem('secrets-failed', 'Secrets Manager does not answer', 'Try again.', { retryable: true }),
  );
}

/** Each secret under the group's prefix, with its tags as they were up to five minutes ago. */
export async function* listSecretsOf(run: MemberSources, group: OpenGroup): AsyncGenerator<ListedSecret> {
  let token: string | undefined;
  do {
    const page = await soon(run, run.secrets.list(group.secretPrefix, token));
    yield* page.secrets;
    token = page.next;
  } while (token);
}

/** Undefined unless the tags say that it is, or was, a member in this stage. */
export function memberOfStage(
  { stage }: Pick<Run, 'stage'>,
  ...tagged: Parameters<typeof memberInTags>
): Member | undefined {
  const member = memberInTags(...tagged);
  return member?.stage === stage ? member : undefined;
}

/** The members with these names, and those of these groups. One secret's error stops no other from being found. */
export async function findInSecrets(
  run: MemberSources,
  names: string[],
  groups: OpenGroup[],
  { withDeleted, except }: { withDeleted?: boolean; except?: Set<string | undefined> } = {},
): Promise<{ members: Member[]; failure?: Problem }> {
  const errors: unknown[] = [];
  const noteError = (error: unknown): void => {
    if (errors.push(error) === 1) logError(run.log, 'Could not find the members by their secrets', error);
  };
  const places = new Map(
    openGroups(run.policy).flatMap((group) =>
      names.map((name) => [group.secretPrefix + name, group] as const),
    ),
  );

  const list = async (group: OpenGroup): Promise<void> => {
    for await (const { name, tags } of listSecretsOf(run, group)) {
      const member = !except?.has(name) && memberOfStage(run, group, name, tags);
      if (member && !member.removal) places.set(name, group);
    }
  };
  await Promise.all(groups.map((group) => list(group).catch(noteError)));

  // The list may still show a seller that has just left, and that must not be locked.
  const members: Member[] = [];
  let answers = 0;
  const describe = async ([secret, group]: [string, OpenGroup]): Promise<void> => {
    if (answers === 0 && errors.length >= AT_ONCE) return;

    const { tags, isDeleted } = await soon(run, run.secrets.describe(secret));
    const member = memberOfStage(run, group, secret, tags);
    answers++;
    if (member && (withDeleted || !isDeleted)) members.push(member);
  };
  await pMap(places, (place) => describe(place).catch(noteError), { concurrency: AT_ONCE });

  if (errors.length === 0) return { members };
  const { error, cure } = errorDetails(errors[0]);
  const message = `Some members may have been missed: the ledger does not show them, and their secrets cannot be looked at. ${error}`;
  return { members, failure: new Problem('secrets-failed', message, cure, { retryable: true }) };
}
