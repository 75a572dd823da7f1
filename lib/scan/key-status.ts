import { projectOf } from '../core/identity.ts';
import type { KeyNote } from '../core/notes.ts';
import type { Row } from '../core/row-schema.ts';
import type { LoginOutcome } from '../noon/try-key.ts';
import { allResponders, type Policy } from '../policy/policy.ts';
import { belongsTo, isKnownDead } from '../rules/known-keys.ts';
import type { Clues } from './text/clues.ts';

export interface KeyStatus {
  state: 'live' | 'dead' | 'unknown' | 'foreign';
  /** The evidence for `state`, as a sentence. */
  basis: string;
}

/** Only a key that is shown to sign may lock, since its public half is no secret. */
export const CUT_OFF: KeyStatus = {
  state: 'unknown',
  basis: 'It is cut off or damaged, and what is left may be enough to sign. If it is real, lock its account.',
};

const projectsInRow = (row?: Row): (string | undefined)[] =>
  [row?.identity, row?.key?.owner].map((identity) => projectOf(identity?.channelIdentifier));

/** Also uses the responders' rows, since a policy that has only user codes does not show their project. */
export function projectsOf(policy: Policy, responderRows: Row[]): Set<string> {
  const projects = [
    ...policy.accounts.map(({ channelIdentifier }) => projectOf(channelIdentifier)),
    ...responderRows.flatMap(projectsInRow),
    ...allResponders(policy).map(({ projectCode }) => projectCode),
  ];
  return new Set(projects.filter((project) => project !== undefined));
}

/** Otherwise a project that seems a stranger's could be a responder's. */
export function areProjectsKnown(policy: Policy, responderRows: Row[]): boolean {
  return allResponders(policy).every(
    ({ projectCode }, index) =>
      projectCode !== undefined || projectsInRow(responderRows[index]).some(Boolean),
  );
}

export function isSeenRemoved(row: Row, { keyId }: KeyNote): boolean {
  const key = [row.key, row.inSecret].find((known) => known?.id === keyId);
  return key ? isKnownDead(row, key) : (row.deadKeyIds?.includes(keyId) ?? false);
}

/** For a key whose hash is in the ledger. From the wrong address, Noon may refuse a live key as if it were dead. */
export function statusOfKnownKey(row: Row, note: KeyNote, login: LoginOutcome, now: number): KeyStatus {
  if (login === 'works') return { state: 'live', basis: 'It has just logged in.' };
  if (isSeenRemoved(row, note)) return { state: 'dead', basis: 'Noon has confirmed its removal.' };
  if (login === 'wrong-address')
    return { state: 'live', basis: 'Noon knows it, and allows it from other addresses only.' };
  const current = [row.key, row.inSecret, row.intent?.key].find((key) => key?.id === note.keyId);
  const former = row.formerKeys.find(({ id }) => id === note.keyId);
  if (((current ?? former)?.expiresAt ?? Infinity) <= now) return { state: 'dead', basis: 'It has expired.' };
  const isBelievedLive = current !== undefined || (former?.removeAt !== undefined && !former.removal);
  if (login === 'untried') {
    return isBelievedLive
      ? { state: 'live', basis: 'The ledger has it as in use. No login was had.' }
      : { state: 'unknown', basis: 'It was replaced, and neither the ledger nor a login shows it gone.' };
  }
  const { addresses } = current ?? former ?? {};
  // A row drops one of its own keys only after many later ones have died. A row that never had it proves nothing.
  const isForgotten =
    !current &&
    !former &&
    (row.key ?? row.deadKeyIds?.[0]) !== undefined &&
    belongsTo(note, row.key?.owner ?? note.owner ?? {}) !== false;
  if (addresses?.length === 0 || former?.removal || isForgotten)
    return { state: 'dead', basis: 'Noon refuses it.' };
  if (isBelievedLive && (addresses || former))
    return {
      state: 'live',
      basis: 'The ledger has it as in use, and its IP lock explains why it is refused from here.',
    };
  return {
    state: 'unknown',
    basis: `Noon refuses it from here, but ${current ? 'it is in use and' : 'nothing shows it removed, and it'} may be locked to other addresses.`,
  };
}

/** For a key that the ledger never saw. Only a login proves it live: Noon may check the IP before the signature. */
export function statusOfUnknownKey(
  login: LoginOutcome | 'refused-before',
  { hasAddresses, areIdsSure }: Pick<Clues, 'hasAddresses' | 'areIdsSure'>,
): KeyStatus {
  if (login === 'works') return { state: 'live', basis: 'It has just logged in.' };
  if (login === 'untried')
    return { state: 'unknown', basis: 'The ledger never saw it, and no login was had.' };
  if (login === 'wrong-address' || hasAddresses)
    return { state: 'unknown', basis: 'The ledger never saw it, and it cannot be tried from this address.' };
  if (!areIdsSure)
    return {
      state: 'unknown',
      basis: 'Noon refuses it, but its id is a guess: none stands whole in its record.',
    };
  const refusal = login === 'refused' ? 'Noon refuses it' : 'Noon refused it at an earlier scan';
  return { state: 'dead', basis: `${refusal}. If it was locked to other addresses, check in the portal.` };
}
