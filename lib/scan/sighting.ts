// What a search can come upon, and where.
import { plainText } from '../util/text.ts';
import { nameOfRsaKey, type RsaKey } from './rsa.ts';
import type { Clues } from './text/clues.ts';

export interface Skip {
  /** Completes "Skipped ...". */
  reason: string;
  /** It could hide a key, so the scan fails unless it is accepted. */
  unread: boolean;
  /** None of its bytes were seen, so only its name says what it is. */
  isUnseen?: boolean;
}

export type Sighting =
  | { kind: 'key'; key: RsaKey; clues?: Clues }
  /** Only the cookie's hash is kept, so that nothing can print or try it. */
  | { kind: 'cookie'; hash: string }
  | ({ kind: 'skip' } & Skip);

export const unread = (reason: string): Sighting & Skip => ({ kind: 'skip', reason, unread: true });
export const leftOut = (reason: string): Sighting & Skip => ({ kind: 'skip', reason, unread: false });

export const unseen = (reason: string): Sighting & Skip => ({ ...unread(reason), isUnseen: true });

export const PDF = unread('the pages of a PDF');
export const DAMAGED_KEY = unread('a private key that is cut off or damaged');

/** The same for two sightings of one key or cookie, or for two skips with one reason. */
export function identityOf(sighting: Sighting): string {
  if (sighting.kind === 'key') return nameOfRsaKey(sighting.key);
  return sighting.kind === 'cookie' ? sighting.hash : sighting.reason;
}

interface PathStep {
  name: string;
  line?: number;
}

export interface Place {
  /** A file, and then the way through the archives in it. */
  steps: [PathStep, ...PathStep[]];
  commit?: string;
  /** When that commit was made. */
  committedAt?: number;
}

export type Sink = (place: Place, sighting: Sighting) => void;

export const placeOf = (name: string, line?: number): Place => ({ steps: [{ name, line }] });

export const inside = (place: Place, name: string): Place => ({
  ...place,
  steps: [...place.steps, { name }],
});

/** What is decoded from a line of text stays at that line. */
export function atLine(place: Place, line: number): Place {
  const steps = place.steps.map((step, index) =>
    index === place.steps.length - 1 ? { name: step.name, line: step.line ?? line } : step,
  );
  return { ...place, steps: steps as Place['steps'] };
}

export function describePlace({ steps, commit }: Place): string {
  const path = steps.map(({ name, line }) => `${plainText(name)}${line ? `:${line}` : ''}`).join('!');
  return commit ? `${path} in commit ${plainText(commit, 64)}` : path;
}
