import type { StackInfo } from '../aws/stack-names.ts';
import { takeBytes } from '../util/lists.ts';
import type { ErrorDetails } from '../util/problem.ts';
import type { Member } from './member-schema.ts';
import type { Account, Policy, Trigger } from './policy.ts';

/** One page of what is deployed. Accounts, then triggers, go on from `nextOffset`. */
export interface Description {
  stack: StackInfo;
  policy: Policy;
  nextOffset?: number;
  /** The function's time. */
  now: number;
  ledgerFormat: number;
  /** The function answers a request for members. */
  hasMembers?: boolean;
}

const MAX_PAGE_BYTES = 4 * 1024 * 1024;

/** Members in the order of their names. The next page comes after `next`. */
export interface MembersPage {
  members: Member[];
  next?: string;
  /** Some may be missing. */
  failure?: ErrorDetails;
}

export function membersPage({ accounts }: Policy, after = ''): MembersPage {
  const rest = accounts.filter(({ name, member }) => member && name > after);
  const members = takeBytes(
    rest.flatMap(({ member }) => member ?? []),
    MAX_PAGE_BYTES,
  );
  return { members, next: members.length < rest.length ? rest[members.length - 1]?.name : undefined };
}

export function describePage(
  policy: Policy,
  stack: StackInfo,
  offset: number,
): Omit<Description, 'now' | 'ledgerFormat'> {
  const items = [...policy.accounts, ...policy.triggers];
  const page = takeBytes(items.slice(offset), MAX_PAGE_BYTES);
  const end = offset + page.length;
  const accounts = page.filter((item): item is Account => 'name' in item);
  const triggers = page.filter((item): item is Trigger => 'mode' in item);
  return {
    stack,
    policy: { ...policy, accounts, triggers },
    nextOffset: end < items.length ? end : undefined,
  };
}
