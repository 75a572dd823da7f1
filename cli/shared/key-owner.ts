import { publicHashOf, readKeyFile } from '../../lib/key-files/key-file.ts';
import { KEY_ID_PREFIX } from '../../lib/key-files/key-traces.ts';
import { describeOwner, revokeAllCommand } from '../../lib/ledger/known-keys.rules.ts';
import type { KeyNote } from '../../lib/ledger/notes.ts';
import { readCurrentRows } from '../../lib/ledger/read-rows.ts';
import type { Row } from '../../lib/ledger/row-schema.ts';
import { keyHoldersOf } from '../../lib/policy/managed-secret.ts';
import { accountsLabelled, findAccount, type Policy } from '../../lib/policy/policy.ts';
import { isResponderRow } from '../../lib/policy/responder-names.ts';
import { nameOfKey, nameOfOwner } from '../../lib/scan/key-owner.rules.ts';
import { mergeIdentity, type Identity } from '../../lib/util/identity.ts';
import { Problem } from '../../lib/util/problem.ts';
import { listNames, plainText } from '../../lib/util/text.ts';
import type { DeployedStack } from './deployed-stack.ts';

export interface KeyFileOption {
  keyFile?: string;
}

const keyIdsIn = ({ key, inSecret, formerKeys, deadKeyIds = [] }: Row): (string | undefined)[] => [
  ...[key, inSecret, ...formerKeys].map((known) => known?.id),
  ...deadKeyIds,
];

/** An account or a responder that a person has named. `owner` is set if they did so by a key. */
export interface Named {
  name: string;
  owner?: Identity;
}

/** The rows are searched for a key that died before the ledger kept notes. */
async function noteOfKeyId(
  { ledger, policy }: DeployedStack,
  keyId: string,
): Promise<Pick<KeyNote, 'name' | 'owner'> | undefined> {
  const note = (await ledger.readNotes('keyId', [keyId])).get(keyId);
  if (note) return note;
  const rows = await ledger.readMany(keyHoldersOf(policy).map(({ name }) => name));
  const row = [...rows.values()].find((candidate) => keyIdsIn(candidate).includes(keyId));
  const known = [row?.key, row?.inSecret, ...(row?.formerKeys ?? [])].find((key) => key?.id === keyId);
  return row && { name: row.id, owner: known?.owner };
}

async function holderOf(
  stack: DeployedStack,
  what: string,
  note: Pick<KeyNote, 'name' | 'owner'> | undefined,
  claimed?: Identity,
): Promise<Named> {
  const owner = mergeIdentity(claimed, note?.owner);
  const [row] = note ? (await readCurrentRows(stack.ledger.table, [note.name])).values() : [];
  const name = row ? nameOfKey(stack.policy, row, owner) : nameOfOwner(stack.policy, owner ?? {});
  if (name) return { name, owner };
  throw new Problem(
    'unknown-account',
    `${what} belongs to no account of the policy, as far as the ledger knows.`,
    note && owner
      ? `It is of ${describeOwner({ owner })}, which ${revokeAllCommand({ owner })} empties.`
      : 'If you have the key itself, `noon-lockdown scan FILE` asks Noon whose it is.',
  );
}

function nameOfLabel(policy: Policy, text: string): string | undefined {
  const names = accountsLabelled(policy, text).map(({ name }) => name);
  if (names.length <= 1) return names[0];
  throw new Problem(
    'unknown-account',
    `Nothing was done: ${names.length} accounts have that label: ${listNames(names)}.`,
    'Give the name of the one that you mean. `noon-lockdown status` lists names and labels.',
  );
}

/** A label of several words, typed without quotes. Words that are all names stay names. */
function joinedLabel(policy: Policy, texts: string[]): string[] {
  const isLabel =
    !texts.every((text) => findAccount(policy, text)) && accountsLabelled(policy, texts.join(' ')).length > 0;
  return isLabel ? [texts.join(' ')] : texts;
}

async function namedByText(stack: DeployedStack, text: string): Promise<Named> {
  const { policy } = stack;
  if (findAccount(policy, text) || isResponderRow(text)) return { name: text };
  if (text.startsWith(KEY_ID_PREFIX))
    return holderOf(stack, `The key ${plainText(text, 80)}`, await noteOfKeyId(stack, text));
  // Anything else is left for the command to refuse, with its suggestions.
  return { name: nameOfOwner(policy, { channelIdentifier: text }) ?? nameOfLabel(policy, text) ?? text };
}

async function namedByFile(stack: DeployedStack, path: string): Promise<Named> {
  const { keyId, privateKey, channelIdentifier } = await readKeyFile(path);
  const hash = publicHashOf(privateKey);
  const note = (await stack.ledger.readNotes('key', [hash])).get(hash) ?? (await noteOfKeyId(stack, keyId));
  return holderOf(stack, `The key in ${plainText(path)}`, note, { channelIdentifier });
}

/** A person may name an account by a label, a key id, an identifier or a key file. */
export function whoIsNamed(
  stack: DeployedStack,
  texts: string[],
  { keyFile }: KeyFileOption = {},
): Promise<Named[]> {
  const named = joinedLabel(stack.policy, texts).map((text) => namedByText(stack, text));
  return Promise.all(keyFile === undefined ? named : [...named, namedByFile(stack, keyFile)]);
}

export async function namesFor(...args: Parameters<typeof whoIsNamed>): Promise<string[]> {
  return [...new Set((await whoIsNamed(...args)).map(({ name }) => name))];
}
