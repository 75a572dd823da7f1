// The keys that the ledger never saw, and that have logged in. A pipeline's role can try no key, so it goes by these notes.
import * as z from 'zod/mini';
import { AccountLedger } from '../ledger/account-ledger.ts';
import type { TriedNote } from '../ledger/notes.ts';
import type { Row } from '../ledger/row-schema.ts';
import { isResponderRow, responderAccountName, secretOfResponderRow } from '../policy/responder-names.ts';
import { identitySchema } from '../util/identity-schema.ts';
import { isSameAccount } from '../util/identity.ts';

const triedKey = z.object({
  publicHash: z.string().check(z.regex(/^[0-9a-f]{64}$/)),
  keyId: z.string(),
  projectCode: z.string(),
  /** The name that locks it. */
  account: z.optional(z.string()),
  owner: z.optional(identitySchema),
});
export type TriedKey = z.infer<typeof triedKey>;

const request = z.strictObject({ action: z.literal('note-keys'), keys: z.array(triedKey) });

export const readTriedKeys = (event: unknown): TriedKey[] | undefined => request.safeParse(event).data?.keys;

/** It runs in the lockdown function, so that `now` and a later lockdown's time come from one clock. */
export async function noteTriedKeys(ledger: AccountLedger, keys: TriedKey[], now: number): Promise<void> {
  const lockedAs = (name: string): string =>
    isResponderRow(name) ? responderAccountName(secretOfResponderRow(name)) : name;
  const notes = keys.map(({ publicHash, keyId, projectCode, account, owner }): [string, TriedNote] => {
    const name = account && ledger.idOf(lockedAs(account));
    return [publicHash, { keyId, projectCode, name, owner, workedAt: now }];
  });
  await ledger.writeNotes('key#tried', new Map(notes));
}

/** The key was in the account at `workedAt`, so whatever showed the account empty after that took it. */
export function isEmptiedSince(
  { confirmedAt = 0, confirmedFor }: Row,
  { workedAt = Infinity, owner = {} }: TriedNote,
): boolean {
  return confirmedAt > workedAt && confirmedFor !== undefined && isSameAccount(owner, confirmedFor) === true;
}
