const ARN = /^(arn:(?:[^:]*:){4})secret:(.+)$/;
const SUFFIX = /-[A-Za-z0-9]{6}$/;

export interface SecretClash {
  owner: string;
  /** False where the six characters at the end may as well be a word of the name, as in shop-riyadh. */
  isCertain: boolean;
}

interface Claim {
  owner: string;
  /** An ARN's account and region. A plain name has the stack's, which a policy does not know. */
  home?: string;
  /** What was taken off the end to file it under this name. */
  suffix: string;
}

/** Finds one secret under two spellings: its name, its ARN, or its ARN with the six characters that AWS adds. */
export class SecretOwners {
  private readonly claims = new Map<string, Claim[]>();

  claim(secret: string, owner: string): SecretClash | undefined {
    const [, home, name = secret] = ARN.exec(secret) ?? [];
    const suffixes = ['', ...((home && SUFFIX.exec(name)) ?? [])];
    const clashes = suffixes.flatMap((suffix) => {
      const stem = name.slice(0, name.length - suffix.length);
      // Two ARNs that differ in their last six characters are two secrets.
      const filed = this.claims.get(stem) ?? [];
      const rivals = filed.filter(
        (other) => !(suffix && other.suffix) && (other.home ?? home) === (home ?? other.home),
      );
      if (filed.length < 2 || !suffix) this.claims.set(stem, [...filed, { owner, home, suffix }]);
      return rivals.map((other) => ({
        owner: other.owner,
        isCertain: !/^-[a-z0-9]+$/.test(suffix + other.suffix),
      }));
    });
    return clashes.find(({ isCertain }) => isCertain) ?? clashes[0];
  }
}
