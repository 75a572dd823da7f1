import { parseSecretId } from '../aws/secret-id.ts';

/** AWS's six characters are random, so they seldom look like this. */
const WORD = /^-(([A-Z]?[a-z0-9]{2,})+|[A-Z0-9]+)$/;

/** A name or an ARN, with the `region:account` in which a plain name is meant. */
interface SecretRef {
  id: string;
  place: string;
}

/** `maybe`: they differ by an ending that may be AWS's suffix, or a word of another secret's name. */
export function compareSecrets(...refs: [SecretRef, SecretRef]): 'same' | 'maybe' | undefined {
  const [short, long] = refs
    .map(({ id, place }) => ({ place, ...parseSecretId(id) }))
    .sort((a, b) => a.name.length - b.name.length);
  if (!short || short.place !== long?.place || !long.name.startsWith(short.name)) return undefined;
  const ending = long.name.slice(short.name.length);
  if (ending === '') return 'same';
  if (ending !== long.suffix) return undefined;
  return WORD.test(ending) ? 'maybe' : 'same';
}

export interface SecretClash {
  owner: string;
  /** False where the six characters at the end may as well be a word of the name, as in shop-riyadh. */
  isCertain: boolean;
}

interface Spelling {
  owner: string;
  /** An ARN's account and region. A plain name has the stack's, which a policy does not know. */
  home?: string;
  /** What was taken off the end to file it under this name. */
  suffix: string;
}

/** Finds one secret under two spellings: its name, its ARN, or its ARN with the six characters that AWS adds. */
export class SecretOwners {
  private readonly spellings = new Map<string, Spelling[]>();

  claim(secret: string, owner: string): SecretClash | undefined {
    const { arnPrefix: home, name, suffix: ending } = parseSecretId(secret);
    const clashes = [...new Set(['', ending])].flatMap((suffix) => {
      const stem = name.slice(0, name.length - suffix.length);
      // Two ARNs that differ in their last six characters are two secrets.
      const filed = this.spellings.get(stem) ?? [];
      const rivals = filed.filter(
        (other) => !(suffix && other.suffix) && (other.home ?? home) === (home ?? other.home),
      );
      if (filed.length < 2 || !suffix) this.spellings.set(stem, [...filed, { owner, home, suffix }]);
      return rivals.map((other) => ({
        owner: other.owner,
        isCertain: !/^-[a-z0-9]+$/.test(suffix + other.suffix),
      }));
    });
    return clashes.find(({ isCertain }) => isCertain) ?? clashes[0];
  }
}
