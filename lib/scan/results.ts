import type { KeyObject } from 'node:crypto';
import { isSameData } from '../core/lists.ts';
import { plainText } from '../core/text.ts';
import { publicHashOf } from '../key-files/key-file.ts';
import type { Clues } from './clues.ts';
import type { KeyMatch } from './stream.ts';

/** One private key, however often it was seen. */
export interface FoundKey {
  publicHash: string;
  privateKey: KeyObject;
  /** From the matches that had a key id beside them. One may be a placeholder, so several are kept. */
  clues: Clues[];
  places: Set<string>;
}

const MAX_KEYS = 50_000;
const MAX_PLACES = 100;
const MAX_CLUES = 5;
const MAX_EXAMPLES = 5;

/** What a scan has found and skipped so far, within fixed bounds. */
export class ScanResults {
  readonly keys = new Map<string, FoundKey>();
  readonly skipped = new Map<string, { count: number; examples: string[] }>();
  files = 0;
  bytes = 0;

  /** Returns the key's hash, or undefined if it was skipped. */
  add(where: string, { privateKey, clues }: Omit<KeyMatch, 'place'>): string | undefined {
    if (!privateKey) return this.skip('a private key that is cut off or damaged', where);
    const publicHash = publicHashOf(privateKey);
    const key = this.keys.get(publicHash) ?? { publicHash, privateKey, clues: [], places: new Set<string>() };
    if (key.places.size === 0 && this.keys.size >= MAX_KEYS)
      return this.skip(`a key past the first ${MAX_KEYS}`, where);
    if (
      clues?.keyIds.length &&
      key.clues.length < MAX_CLUES &&
      !key.clues.some((other) => isSameData(other, clues))
    )
      key.clues.push(clues);
    if (key.places.size < MAX_PLACES) key.places.add(plainText(where));
    else this.skip(`a place past a key's first ${MAX_PLACES}`, where);
    this.keys.set(publicHash, key);
    return publicHash;
  }

  skip(why: string, where: string): undefined {
    const { count = 0, examples = [] } = this.skipped.get(why) ?? {};
    this.skipped.set(why, {
      count: count + 1,
      examples: [...examples, plainText(where)].slice(0, MAX_EXAMPLES),
    });
  }
}
