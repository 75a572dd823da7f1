// Which secrets a role reaches, in as many ARNs as its policy has room for.
import { ANY_SUFFIX, parseSecretId } from '../lib/aws/secret-id.ts';
import { fits } from '../lib/policy/policy.ts';
import { Problem } from '../lib/util/problem.ts';
import { localArn } from './cloudformation.ts';
import { commonPrefix, coveringPatterns, listPrefixes, resolvedSize } from './name-patterns.ts';

// A role's inline policies hold 10,240 characters. The fixed statements take under 3,000, and the lockdown
// role lists the applications' secrets twice.
const RESPONDERS_BUDGET = 1800;
const APPLICATIONS_BUDGET = 2600;

/** AWS ends a secret's ARN with a hyphen and six random characters, which the policy may have left out. */
function spellings(pattern: string): string[] {
  if (pattern.endsWith('*')) return [pattern];
  return pattern.startsWith('arn:') ? [pattern, pattern + ANY_SUFFIX] : [pattern + ANY_SUFFIX];
}

export function secretArns(pattern: string): unknown[] {
  return spellings(pattern).map((one) =>
    one.startsWith('arn:') ? one : localArn('secretsmanager', `secret:${one}`),
  );
}

function sizeOf(patterns: string[]): number {
  return resolvedSize(patterns) + resolvedSize(patterns.filter((pattern) => /^arn:.*[^*]$/.test(pattern)));
}

/** Whether IAM could match the secret to this pattern, whatever suffix AWS has given it and wherever the stack is. */
function mayReach(pattern: string): (secret: string) => boolean {
  const { place } = parseSecretId(pattern);
  // In a secret's spelling, a ? is a character that we do not know.
  const toRegExp = (character: string): string =>
    ({ '*': '.*', '?': '.' })[character] ??
    (/[a-z0-9]/i.test(character) ? `[${character}?]` : `\\${character}`);
  const forms = spellings(pattern).map((one) => parseSecretId(one).name.replace(/./g, toRegExp));
  const matcher = new RegExp(`^(${forms.join('|')})$`);
  return (secret) =>
    (parseSecretId(secret).place ?? place) === (place ?? parseSecretId(secret).place) &&
    spellings(secret).some((one) => matcher.test(parseSecretId(one).name));
}

const reversed = (text: string): string => [...text].reverse().join('');

/** `noon/shops/*` becomes `noon/shops/*-responder`, if all the names that it stands for end so. */
function withCommonEnding(pattern: string, names: string[]): string {
  const start = pattern.slice(0, -1);
  const rests = names
    .filter((name) => name.startsWith(start))
    .map((name) => {
      const { suffix } = parseSecretId(name);
      return (suffix ? name.slice(0, -suffix.length) + ANY_SUFFIX : name).slice(start.length);
    });
  return pattern + reversed(commonPrefix(rests.map(reversed)));
}

function covering(names: string[], budget: number): string[] {
  const patterns = coveringPatterns(names, (some) => sizeOf(some) <= budget);
  if (patterns) return patterns;
  const message = `${names.length} secrets do not fit in an IAM role by name, and share too few prefixes.`;
  throw new Problem('bad-policy', message, 'Keep them under one folder, as in noon/shops/NAME.');
}

/** An open group's members may have any name, so no ending keeps a pattern out of their folder. */
function isFolderUnder(pattern: string, secret: string): boolean {
  const [start = ''] = parseSecretId(pattern).name.split('*');
  return secret.endsWith('*') && secret.startsWith(start);
}

/** The lockdown function reads all that these patterns reach, so none may reach an application's secret. */
function coveringResponders(responders: string[], applications: string[]): string[] {
  const reachedBy = (pattern: string): string | undefined =>
    pattern.includes('*')
      ? (applications.find((secret) => isFolderUnder(pattern, secret)) ??
        applications.find(mayReach(pattern)))
      : undefined;
  const narrowed = (patterns: string[]): string[] =>
    patterns.map((pattern) => (reachedBy(pattern) ? withCommonEnding(pattern, responders) : pattern));
  const hasRoom = (patterns: string[]): boolean => sizeOf(patterns) <= RESPONDERS_BUDGET;
  const isApart = (patterns: string[]): boolean => hasRoom(patterns) && !patterns.some(reachedBy);
  const apart = coveringPatterns(responders, (some) => hasRoom(some) && isApart(narrowed(some)));
  if (apart) return narrowed(apart);
  const patterns = covering(responders, RESPONDERS_BUDGET);
  const wide = patterns.find(reachedBy) ?? '';
  throw new Problem(
    'bad-policy',
    `There are too many responders for IAM to list, and their prefix ${wide} would let the lockdown function read ${reachedBy(wide)}, an application's key.`,
    "Keep the responders' secrets in a folder of their own, as in noon/responders/NAME: copy each there, and name the copy in the policy.",
  );
}

export function reachableSecrets(
  responders: string[],
  listed: string[],
  warn: (message: string) => void,
  /** The open groups', as patterns. */
  folders: string[] = [],
): { responders: unknown[]; applications: unknown[] } {
  const applications = [
    ...folders,
    ...listed.filter((secret) => !folders.some((folder) => fits(folder, secret))),
  ];
  const arnsOf = (patterns: string[]): unknown[] => {
    const widened = patterns.filter((pattern) => pattern.includes('*') && !folders.includes(pattern));
    if (widened.length > 0)
      warn(
        `There are too many secrets for IAM to list, so the roles reach ${listPrefixes(widened)}. Keep no other secret there.`,
      );
    return patterns.flatMap(secretArns);
  };
  return {
    responders: arnsOf(coveringResponders(responders, applications)),
    applications: arnsOf(covering(applications, APPLICATIONS_BUDGET)),
  };
}
