import type { KeyNote } from '../lib/core/notes.ts';
import { Problem } from '../lib/core/problem.ts';
import { responderRowName, type Row } from '../lib/core/row.ts';
import { plainText } from '../lib/core/text.ts';
import { KEY_ID_PREFIX, publicHashOf } from '../lib/noon/key-file.ts';
import { findAccount } from '../lib/policy/policy.ts';
import { nameOfKey, nameOfOwner } from '../lib/rules/key-owner.ts';
import { subjectsOf } from '../lib/rules/slot.ts';
import type { DeployedStack } from './deployed-stack.ts';
import { readKeyFile } from './read-key.ts';

export interface KeyFileOption {
  keyFile?: string;
}

const keyIdsIn = ({ key, inSecret, formerKeys, deadKeyIds = [] }: Row): (string | undefined)[] => [
  ...[key, inSecret, ...formerKeys].map((known) => known?.id),
  ...deadKeyIds,
];

/** The rows are searched for a key that died before the ledger kept notes. */
async function noteOfKeyId(
  { ledger, policy }: DeployedStack,
  keyId: string,
): Promise<Pick<KeyNote, 'name' | 'owner'> | undefined> {
  const note = (await ledger.readNotes('keyId', [keyId])).get(keyId);
  if (note) return note;
  const rows = await ledger.readMany(subjectsOf(policy).map(({ name }) => name));
  const row = [...rows.values()].find((candidate) => keyIdsIn(candidate).includes(keyId));
  const known = [row?.key, row?.inSecret, ...(row?.formerKeys ?? [])].find((key) => key?.id === keyId);
  return row && { name: row.name, owner: known?.owner };
}

function noOwner(what: string): Problem {
  return new Problem(
    'unknown-account',
    `${what} belongs to no account of the policy, as far as the ledger knows.`,
    'If you have the key itself, `noon-lockdown scan FILE` asks Noon whose it is.',
  );
}

async function nameFor(stack: DeployedStack, text: string): Promise<string> {
  const { policy } = stack;
  if (findAccount(policy, text) || text.startsWith(responderRowName(''))) return text;
  if (text.startsWith(KEY_ID_PREFIX)) {
    const note = await noteOfKeyId(stack, text);
    const name = note && nameOfKey(policy, note);
    if (!name) throw noOwner(`The key ${plainText(text, 80)}`);
    return name;
  }
  // Anything else is left for the command to refuse, with its suggestions.
  return nameOfOwner(policy, { channelIdentifier: text, userCode: text }) ?? text;
}

async function nameForFile(stack: DeployedStack, path: string): Promise<string> {
  const { keyId, privateKey, channelIdentifier } = await readKeyFile(path);
  const hash = publicHashOf(privateKey);
  const note = (await stack.ledger.readNotes('key', [hash])).get(hash) ?? (await noteOfKeyId(stack, keyId));
  const name = note ? nameOfKey(stack.policy, note) : nameOfOwner(stack.policy, { channelIdentifier });
  if (!name) throw noOwner(`The key in ${plainText(path)}`);
  return name;
}

/** A person may name an account by a key id, an identifier or a key file. Gives the names that the ledger uses. */
export async function namesFor(
  stack: DeployedStack,
  texts: string[],
  { keyFile }: KeyFileOption,
): Promise<string[]> {
  const named = texts.map((text) => nameFor(stack, text));
  return [
    ...new Set(await Promise.all(keyFile === undefined ? named : [...named, nameForFile(stack, keyFile)])),
  ];
}
