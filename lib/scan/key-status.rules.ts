import { belongsTo, isKeyShownGone } from '../ledger/known-keys.rules.ts';
import type { KeyNote } from '../ledger/notes.ts';
import type { Row } from '../ledger/row-schema.ts';
import { MAX_DEAD_KEYS } from '../ledger/transitions/keys.ts';
import type { LoginOutcome } from '../noon/try-key.ts';
import { allResponders, type Policy } from '../policy/policy.ts';
import { projectOf } from '../util/identity.ts';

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

/** For a key whose hash is in the ledger. From the wrong address, Noon may refuse a live key as if it were dead. */
export function statusOfKnownKey(row: Row, note: KeyNote, login: LoginOutcome, now: number): KeyStatus {
  if (login === 'works') return { state: 'live', basis: 'It has just logged in.' };
  if (isKeyShownGone(row, note.keyId)) return { state: 'dead', basis: 'Noon has confirmed its removal.' };
  if (login === 'wrong-address')
    return { state: 'live', basis: 'Noon knows it, and allows it from other addresses only.' };
  const current = [row.key, row.inSecret, row.keyBeingCreated?.key].find((key) => key?.id === note.keyId);
  const former = row.formerKeys.find(({ id }) => id === note.keyId);
  if (((current ?? former)?.expiresAt ?? Infinity) <= now) return { state: 'dead', basis: 'It has expired.' };
  const isBelievedLive = current !== undefined || (former?.removeAt !== undefined && !former.removal);
  if (login === 'untried') {
    return isBelievedLive
      ? { state: 'live', basis: 'The ledger has it as in use. No login was had.' }
      : { state: 'unknown', basis: 'It was replaced, and neither the ledger nor a login shows it gone.' };
  }
  const { addresses } = current ?? former ?? {};
  // A row drops a dead key only when its list of them is full. Any other that it lacks may be live.
  const isForgotten =
    !current &&
    !former &&
    row.deadKeyIds?.length === MAX_DEAD_KEYS &&
    belongsTo(note, row.key?.owner ?? note.owner ?? {}) !== false;
  if (addresses?.length === 0 || isForgotten) return { state: 'dead', basis: 'Noon refuses it.' };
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

/**
 * For a key that the ledger never saw. Only a login settles anything: Noon may check the address before the signature,
 * and may refuse a wrong address in the words for a dead key.
 */
export function statusOfUnknownKey(login: LoginOutcome): KeyStatus {
  if (login === 'works') return { state: 'live', basis: 'It has just logged in.' };
  const bases = {
    untried: 'The ledger never saw it, and no login was had.',
    'wrong-address': 'The ledger never saw it, and it cannot be tried from this address.',
    refused:
      'Noon refuses it from here, but it may be locked to other addresses. The portal shows whether it is gone.',
  };
  return { state: 'unknown', basis: bases[login] };
}
