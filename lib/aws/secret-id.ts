// A secret is named by its name, by its ARN, or by its ARN with the hyphen and six random characters that AWS adds.

const ARN = /^(arn:[^:]*:[^:]*:([^:]*):([^:]*):)secret:(.+)$/;
const SUFFIX = /-[A-Za-z0-9]{6}$/;

/** Matches AWS's suffix in an IAM statement. */
export const ANY_SUFFIX = '-??????';

export interface SecretId {
  /** For an ARN, this may end in AWS's suffix. */
  name: string;
  /** An ARN's last characters, if they have the form of that suffix. They may also be a word, as in shop-riyadh. */
  suffix: string;
  /** The name without them. */
  stem: string;
  /** This and the rest are absent for a plain name. */
  arnPrefix?: string;
  region?: string;
  account?: string;
  /** `region:account`. */
  place?: string;
}

export function parseSecretId(id: string): SecretId {
  const [, arnPrefix, region, account, name = id] = ARN.exec(id) ?? [];
  if (!arnPrefix) return { name, suffix: '', stem: name };
  const stem = name.replace(SUFFIX, '');
  return {
    name,
    suffix: name.slice(stem.length),
    stem,
    arnPrefix,
    region,
    account,
    place: `${region}:${account}`,
  };
}
