import { publicHashOf, type NoonKey } from '../key-files/key-file.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import { belongsTo } from '../ledger/known-keys.rules.ts';
import { secretNoteId, type KeyNote } from '../ledger/notes.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import { mergeIdentity, type Identity } from '../util/identity.ts';
import { isSameData } from '../util/lists.ts';
import { tolerate } from '../util/tolerate.ts';

/** `secret` is set for an account's key. */
type SeenKey = KeyNote & { secret?: string };

/** The note by hash is written last, so if it exists, the others do too. */
async function write({ ledger }: Run, seen: SeenKey[]): Promise<void> {
  const notes = seen.map(({ secret: _secret, ...note }) => note);
  const holders = seen.flatMap(({ secret, name }) =>
    secret ? [[secretNoteId(secret), { row: name }] as const] : [],
  );
  await Promise.all([
    ledger.writeNotes('keyId', new Map(notes.map((note) => [note.keyId, note]))),
    holders.length > 0 && ledger.writeNotes('account', new Map(holders)),
  ]);
  await ledger.writeNotes('key', new Map(notes.map((note) => [note.publicHash, note])));
}

/** For a key that has just been stored. If this fails, the next sweep makes up for it. */
export async function noteKey(
  run: Run,
  { name, account }: ManagedSecret,
  key: NoonKey,
  owner: Identity | undefined,
): Promise<void> {
  const note = {
    keyId: key.keyId,
    publicHash: publicHashOf(key.privateKey),
    projectCode: key.projectCode,
    name: run.accountLedger.idOf(name),
    secret: account?.secret,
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
    const note = {
      keyId,
      publicHash: secret.publicHash,
      projectCode,
      name: row.id,
      owner,
      secret: account?.secret,
    };
    return { note, isMisplaced: account !== undefined && belongsTo({ owner }, account) === false };
  });
  const secretIds = seen.flatMap(({ note }) => (note.secret ? secretNoteId(note.secret) : []));
  const [byHash, bySecret] = await Promise.all([
    run.ledger.readNotes(
      'key',
      seen.map(({ note }) => note.publicHash),
    ),
    run.ledger.readNotes('account', secretIds),
  ]);

  const isNew = ({ note, isMisplaced }: (typeof seen)[number]): boolean => {
    const old = byHash.get(note.publicHash);
    // After a slipped identifier, the notes must go on leading to the key's own account.
    if (!old || isMisplaced) return !old;
    return (
      old.name !== note.name ||
      old.projectCode !== note.projectCode ||
      (note.secret !== undefined && bySecret.get(secretNoteId(note.secret))?.row !== note.name) ||
      !isSameData(mergeIdentity(old.owner, note.owner), mergeIdentity(old.owner, undefined))
    );
  };
  // Keep one note per key, or two secrets that share a key would keep overwriting each other's note.
  const distinct = new Map(seen.map((one) => [one.note.publicHash, one]));
  const fresh = [...distinct.values()].filter(isNew).map(({ note }) => note);
  if (fresh.length > 0) await write(run, fresh);
}
