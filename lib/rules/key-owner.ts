import type { KeyNote } from '../core/notes.ts';
import type { Identity } from '../core/row.ts';
import type { Policy } from '../policy/policy.ts';
import { belongsTo } from './known-keys.ts';
import { subjectsOf } from './slot.ts';

/** The account that has one of these identifiers. Where the policy gives both, either will do. */
export function nameOfOwner({ accounts }: Policy, owner: Identity): string | undefined {
  const has = (account: Identity, field: keyof Identity): boolean =>
    owner[field] !== undefined && owner[field].toLowerCase() === account[field]?.toLowerCase();
  return accounts.find((account) => has(account, 'userCode') || has(account, 'channelIdentifier'))?.name;
}

/** Whose lockdown takes this key. What Noon said of its account counts for more than which secret held it. */
export function nameOfKey(policy: Policy, note: Pick<KeyNote, 'name' | 'owner'>): string | undefined {
  const holder = subjectsOf(policy).find(({ name }) => name === note.name);
  const isHoldersOwn = holder && (!holder.account || belongsTo(note, holder.account) !== false);
  return nameOfOwner(policy, note.owner ?? {}) ?? (isHoldersOwn ? holder.name : undefined);
}
