import { isSameData } from '../core/lists.ts';
import type { Problem } from '../core/problem.ts';
import { nameOfRsaKey, type RsaKey } from './rsa.ts';
import { describePlace, leftOut, unread, type Place, type Sighting, type Skip } from './sighting.ts';
import type { Clues } from './text/clues.ts';

/** By their description. */
type Places = Map<string, Place>;

/** One private key, however often it was seen. */
export interface FoundKey {
  rsa: RsaKey;
  /** From the places that had a key id beside it. One may be a placeholder, so several are kept. */
  clues: Clues[];
  places: Places;
}

export interface Skipped extends Skip {
  count: number;
  examples: string[];
}

const MAX_KEYS = 50_000;
const MAX_COOKIES = 1000;
const MAX_PLACES = 100;
const MAX_CLUES = 5;
const MAX_EXAMPLES = { unread: 1000, leftOut: 100 };

/** What a scan has found and skipped so far, within fixed bounds. */
export class ScanResults {
  readonly keys = new Map<string, FoundKey>();
  /** By their hash. */
  readonly cookies = new Map<string, Places>();
  readonly skipped = new Map<string, Skipped>();
  /** Why git stopped halfway. What was found until then is still reported. */
  failure?: Problem;
  files = 0;
  bytes = 0;

  add(place: Place, sighting: Sighting): void {
    if (sighting.kind === 'skip') this.skip(sighting, describePlace(place));
    else if (sighting.kind === 'key') this.addKey(place, sighting.key, sighting.clues);
    else {
      const places = this.cookies.get(sighting.hash) ?? new Map<string, Place>();
      if (places.size === 0 && this.cookies.size >= MAX_COOKIES)
        return this.skip(unread(`a cookie past the first ${MAX_COOKIES}`), describePlace(place));
      this.cookies.set(sighting.hash, places);
      this.addPlace(places, place);
    }
  }

  skip({ reason, unread: isUnread }: Skip, where: string): void {
    const skipped = this.skipped.get(reason) ?? { reason, unread: isUnread, count: 0, examples: [] };
    this.skipped.set(reason, skipped);
    if (skipped.examples.at(-1) === where) return;
    skipped.count++;
    if (skipped.examples.length < MAX_EXAMPLES[isUnread ? 'unread' : 'leftOut']) skipped.examples.push(where);
  }

  private addKey(place: Place, rsa: RsaKey, clues: Clues | undefined): void {
    const name = nameOfRsaKey(rsa);
    const key = this.keys.get(name) ?? { rsa, clues: [], places: new Map<string, Place>() };
    if (key.places.size === 0 && this.keys.size >= MAX_KEYS)
      return this.skip(unread(`a key past the first ${MAX_KEYS}`), describePlace(place));
    this.keys.set(name, key);
    // A copy that can sign comes first, so that a lockdown's reason never names one that cannot.
    if (rsa.p && !key.rsa.p) {
      key.rsa = rsa;
      key.places = new Map([[describePlace(place), place], ...[...key.places].slice(0, MAX_PLACES - 1)]);
    }
    if (clues?.keyIds.length && !key.clues.some((other) => isSameData(other, clues)))
      key.clues = [...key.clues, clues].sort((a, b) => +b.areIdsSure - +a.areIdsSure).slice(0, MAX_CLUES);
    this.addPlace(key.places, place);
  }

  private addPlace(places: Places, place: Place): void {
    const where = describePlace(place);
    if (places.size < MAX_PLACES) places.set(where, place);
    else if (!places.has(where)) this.skip(leftOut(`a place past a key's first ${MAX_PLACES}`), where);
  }
}
