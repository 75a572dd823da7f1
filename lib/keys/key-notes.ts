import { publicHashOf, type NoonKey } from '../key-files/key-file.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import { belongsTo } from '../ledger/known-keys.rules.ts';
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
    name: run.accountLedger.idOf(name),
    owner,
  };
  await tolerate(run.log, `note the hash of ${key.keyId}`, write(run, [note]));
}

/** For the sweep: writes the notes that are missing or out of date for the keys in the secrets. */
export async function noteKeysSeen(run: Run, allFacts: Facts[]): Promise<void> {
  const seen = allFacts.flatMap(({ account, secret, row }) => {
    if (!secret?.key) return [];
    const { keyId, projectCode, channelIdentifier } = secret.key;
    const known = [row.key, row.inSecret].find((key) => key?.id === keyId);
    const owner = mergeIdentity({ channelIdentifier }, known?.owner);
    const note = { keyId, publicHash: secret.publicHash, projectCode, name: row.id, owner };
    return { note, isMisplaced: account !== undefined && belongsTo({ owner }, account) === false };
  });
  // Keep one note per key, or two secrets that share a key would keep overwriting each other's note.
  const byHash = new Map(seen.map((one) => [one.note.publicHash, one]));
  const noted = await run.ledger.readNotes('key', [...byHash.keys()]);

  const isNew = ({ note, isMisplaced }: (typeof seen)[number]): boolean => {
    const old = noted.get(note.publicHash);
    // After a slipped identifier, the notes must go on leading to the key's own account.
    if (!old || isMisplaced) return !old;
    return (
      old.name !== note.name ||
      old.projectCode !== note.projectCode ||
      !isSameData(mergeIdentity(old.owner, note.owner), mergeIdentity(old.owner, undefined))
    );
  };
  const fresh = [...byHash.values()].filter(isNew).map(({ note }) => note);
  if (fresh.length > 0) await write(run, fresh);
}
