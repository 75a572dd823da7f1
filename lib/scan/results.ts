import { isSameData } from '../util/lists.ts';
import type { Problem } from '../util/problem.ts';
import { Accepted } from './accepted.ts';
import { nameOfRsaKey, type RsaKey } from './rsa.ts';
import { describePlace, leftOut, PDF, unread, type Place, type Sighting, type Skip } from './sighting.ts';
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

export interface Skipped extends Pick<Skip, 'reason' | 'unread'> {
  /** It is unread, and does not fail the scan. */
  accepted?: true;
  count: number;
  examples: string[];
}

const MAX_KEYS = 50_000;
const MAX_COOKIES = 1000;
const MAX_PLACES = 100;
const MAX_CLUES = 5;
const MAX_EXAMPLES = { unread: 1000, leftOut: 100 };

const PICTURE = /\.(pdf|png|jpe?g|gif|webp|avif|heic|bmp|tiff?|ico|psd)$/i;

const isForEyes = ({ reason, isUnseen }: Skip, { steps }: Place): boolean =>
  reason === PDF.reason || (isUnseen === true && PICTURE.test(steps.at(-1)?.name ?? ''));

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

  /** Unless `isStrict`, PDFs and pictures are accepted too. */
  constructor(
    readonly accepted = new Accepted([]),
    private readonly isStrict = false,
  ) {}

  add(place: Place, sighting: Sighting): void {
    if (sighting.kind === 'skip') this.skip(sighting, place);
    else if (sighting.kind === 'key') this.addKey(place, sighting.key, sighting.clues);
    else {
      const places = this.cookies.get(sighting.hash) ?? new Map<string, Place>();
      if (places.size === 0 && this.cookies.size >= MAX_COOKIES)
        return this.skip(unread(`a cookie past the first ${MAX_COOKIES}`), place);
      this.cookies.set(sighting.hash, places);
      this.addPlace(places, place);
    }
  }

  /** Without a place, nothing can accept it. */
  skip(skip: Skip, place: Place | string): void {
    const { reason, unread: isUnread } = skip;
    const where = typeof place === 'string' ? place : describePlace(place);
    const isAccepted =
      isUnread &&
      typeof place !== 'string' &&
      (this.accepted.hasPlace(place) || (!this.isStrict && isForEyes(skip, place)));
    const kind = `${isAccepted} ${reason}`;
    const first = {
      reason,
      unread: isUnread,
      ...(isAccepted && { accepted: isAccepted }),
      count: 0,
      examples: [],
    };
    const skipped = this.skipped.get(kind) ?? first;
    this.skipped.set(kind, skipped);
    if (skipped.examples.at(-1) === where) return;
    skipped.count++;
    if (skipped.examples.length < MAX_EXAMPLES[isUnread ? 'unread' : 'leftOut']) skipped.examples.push(where);
  }

  private addKey(place: Place, rsa: RsaKey, clues: Clues | undefined): void {
    const name = nameOfRsaKey(rsa);
    const key = this.keys.get(name) ?? { rsa, clues: [], places: new Map<string, Place>() };
    if (key.places.size === 0 && this.keys.size >= MAX_KEYS)
      return this.skip(unread(`a key past the first ${MAX_KEYS}`), place);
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
    // A place that is accepted must not crowd out one that is not.
    if (places.size >= MAX_PLACES && !this.accepted.hasPlace(place))
      places.delete([...places].find(([, other]) => this.accepted.hasPlace(other))?.[0] ?? '');
    if (places.size < MAX_PLACES) places.set(where, place);
    else if (!places.has(where)) this.skip(leftOut(`a place past a key's first ${MAX_PLACES}`), where);
  }
}
