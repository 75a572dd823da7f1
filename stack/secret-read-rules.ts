import { parseSecretId } from '../lib/aws/secret-id.ts';
import { allResponders, openGroups, selectNames, type Policy, type Trigger } from '../lib/policy/policy.ts';
import { READING_CALLS } from '../lib/secret-reads/readers.rules.ts';
import { groupBy } from '../lib/util/lists.ts';
import { localArn, type Resource, type Resources } from './cloudformation.ts';
import { rule } from './deliveries.ts';
import { coveringPatterns } from './name-patterns.ts';
import { identityPatterns } from './reader-filters.ts';

/** A pattern holds 2,048 characters, and our roles' ARNs grow when CloudFormation fills them in. */
const PATTERN_BUDGET = 1790;
/** The secrets' share of that. Each name stands twice, once in an ARN. */
const NAMES_BUDGET = 1000;
const ARN_SIZE = 110;
/** Each takes up to two of the bus's 300 rules. */
const MAX_WATCHES = 10;

/** A caller names a secret by its name, or by its ARN with or without AWS's suffix. */
function secretIdMatchers(secrets: string[]): unknown[] | undefined {
  // An ARN's last six characters may be that suffix, so the rule goes by what comes before them.
  const names = secrets.map((secret) =>
    secret.startsWith('arn:') ? `${parseSecretId(secret).stem}*` : secret,
  );
  const isLocal = secrets.every((secret) => !secret.startsWith('arn:'));
  const fits = (patterns: string[]): boolean =>
    patterns.reduce((size, pattern) => size + 2 * pattern.length + ARN_SIZE, 0) <= NAMES_BUDGET;
  return coveringPatterns(names, fits)?.flatMap((pattern) => {
    const start = pattern.replace(/\*$/, '');
    const byArn = isLocal ? localArn('secretsmanager', `secret:${start}`) : 'arn:';
    return [pattern === start ? start : { prefix: start }, { prefix: byArn }];
  });
}

/** Secrets that have the same allowed readers. */
interface ReadWatch {
  allowed: string[];
  /** Undefined where the secrets have too little in common, so that a read of any must come in. */
  secretId?: unknown[];
}

function watchesOf(policy: Policy, triggers: Trigger[]): ReadWatch[] {
  const lists = triggers.map((trigger) => new Set(selectNames(policy, trigger)));
  // Every trigger watches the responders.
  const watched = [
    ...allResponders(policy).map(({ secret }) => ({ secret, watchers: triggers })),
    ...policy.accounts.flatMap(({ name, secret }) => {
      const watchers = triggers.filter((_trigger, index) => lists[index]?.has(name));
      return secret && watchers.length > 0 ? { secret, watchers } : [];
    }),
    ...openGroups(policy).flatMap(({ name, secretPrefix }) => {
      const watchers = triggers.filter(({ groups }) => groups.includes(name));
      return watchers.length > 0 ? { secret: `${secretPrefix}*`, watchers } : [];
    }),
  ].map(({ secret, watchers }) => ({
    secret,
    allowed: [...new Set(watchers.flatMap(({ secretRead }) => secretRead?.allow ?? []))],
  }));
  const watchOf = (some: typeof watched): ReadWatch => ({
    allowed: some.map(({ allowed }) => allowed).reduce((a, b) => a.filter((reader) => b.includes(reader))),
    secretId: secretIdMatchers(some.map(({ secret }) => secret)),
  });
  const groups = [...groupBy(watched, ({ allowed }) => allowed.toSorted().join(' ')).values()];
  const watches = groups.length <= MAX_WATCHES ? groups.map(watchOf) : undefined;
  return watches?.every(({ secretId }) => secretId) ? watches : [watchOf(watched)];
}

function callPattern(detail: object): object {
  return {
    source: ['aws.secretsmanager'],
    'detail-type': ['AWS API Call via CloudTrail'],
    detail: { eventName: READING_CALLS, ...detail },
  };
}

/** They leave out as many of the allowed readers as there is room for, from the top of the list. */
function readPatterns({ allowed, secretId }: ReadWatch): object[] {
  const patterns = identityPatterns(allowed).map((userIdentity) =>
    callPattern({ userIdentity, ...(secretId && { requestParameters: { secretId } }) }),
  );
  const fits = patterns.every((pattern) => JSON.stringify(pattern).length <= PATTERN_BUDGET);
  return fits || allowed.length === 0 ? patterns : readPatterns({ allowed: allowed.slice(0, -1), secretId });
}

/** The function decides whose secret was read and by whom. The rules only spare it what cannot matter. */
export function secretReadRules(policy: Policy, stage: string): Resources {
  const triggers = policy.triggers.filter(({ secretRead, eventBridge }) => secretRead && eventBridge);
  if (triggers.length === 0) return {};
  const watches = watchesOf(policy, triggers);
  // In the plain enabled state, a rule is given no read-only calls.
  const State = 'ENABLED_WITH_ALL_CLOUDTRAIL_MANAGEMENT_EVENTS';
  const rules = watches.flatMap(readPatterns).map((EventPattern, index): [string, Resource] => {
    const [id, suffix] = index === 0 ? ['', ''] : [index + 1, `-${index + 1}`];
    return [`SecretReadRule${id}`, rule(stage, 'lockdown', `secret-read${suffix}`, { State, EventPattern })];
  });
  // A denied call may name its secret in the error's text alone.
  const denied = callPattern({
    userIdentity: identityPatterns([])[0],
    errorCode: [{ prefix: 'AccessDenied' }],
    requestParameters: { secretId: [{ exists: false }] },
  });
  if (watches[0]?.secretId)
    rules.push([
      'SecretDeniedRule',
      rule(stage, 'lockdown', 'secret-denied', { State, EventPattern: denied }),
    ]);
  return Object.fromEntries(rules);
}
