import type { StackInfo } from '../aws/stack-names.ts';
import { takeBytes } from '../util/lists.ts';
import type { Account, Policy, Trigger } from './policy.ts';

/** One page of what is deployed. Accounts, then triggers, go on from `nextOffset`. */
export interface Description {
  stack: StackInfo;
  policy: Policy;
  nextOffset?: number;
  /** The function's time. */
  now: number;
  ledgerFormat: number;
}

const MAX_PAGE_BYTES = 4 * 1024 * 1024;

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
