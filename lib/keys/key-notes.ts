import { publicHashOf, type NoonKey } from '../key-files/key-file.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { KeyNote } from '../ledger/notes.ts';
import type { Run } from '../run/run.ts';
import { mergeIdentity, type Identity } from '../util/identity.ts';
import { isSameData } from '../util/lists.ts';
import { tolerate } from '../util/tolerate.ts';

/** The note by hash is written last, so if it exists, the note by key id does too. */
async function write({ ledger }: Run, notes: KeyNote[]): Promise<void> {
  await ledger.writeNotes('keyId', new Map(notes.map((note) => [note.keyId, note])));
  await ledger.writeNotes('key', new Map(notes.map((note) => [note.publicHash, note])));
}

/** For a key that has just been stored. If this fails, the next sweep makes up for it. */
export async function noteKey(
  run: Run,
  name: string,
  key: NoonKey,
  owner: Identity | undefined,
): Promise<void> {
  const note = {
    keyId: key.keyId,
    publicHash: publicHashOf(key.privateKey),
    projectCode: key.projectCode,
    name: run.accountLedger.storedNameOf(name),
    owner,
  };
  await tolerate(run.log, `note the hash of ${key.keyId}`, write(run, [note]));
}

/** For the sweep: writes notes for keys in secrets that the ledger does not know, or knows under another name. */
export async function noteKeysSeen(run: Run, allFacts: Facts[]): Promise<void> {
  const seen = allFacts.flatMap(({ name, secret, row }): KeyNote[] => {
    if (!secret?.key) return [];
    const { keyId, projectCode, channelIdentifier } = secret.key;
    const known = [row.key, row.inSecret].find((key) => key?.id === keyId);
    const owner = mergeIdentity({ channelIdentifier }, known?.owner);
    return [{ keyId, publicHash: secret.publicHash, projectCode, name: row.storedAs ?? name, owner }];
  });
  // Keep one note per key, or two secrets that share a key would keep overwriting each other's note.
  const byHash = new Map(seen.map((note) => [note.publicHash, note]));
  const noted = await run.ledger.readNotes('key', [...byHash.keys()]);
  const isNew = ({ publicHash, name, projectCode, owner }: KeyNote): boolean => {
    const old = noted.get(publicHash);
    return (
      old?.name !== name ||
      old.projectCode !== projectCode ||
      !isSameData(mergeIdentity(old.owner, owner), mergeIdentity(old.owner, undefined))
    );
  };
  const fresh = [...byHash.values()].filter(isNew);
  if (fresh.length > 0) await write(run, fresh);
}
