import { parseSecretId } from '../lib/core/secret-id.ts';
import { KEY_FUNCTION_NAMES } from '../lib/core/stack-names.ts';
import { allResponders, selectNames, type Policy } from '../lib/policy/policy.ts';
import { arnOf, localArn, logicalId, type Resources } from './cloudformation.ts';
import { rule } from './deliveries.ts';
import { coveringPatterns } from './name-patterns.ts';

/** Of a pattern's 2,048 characters, what is left beside the roles' ARNs. Each name stands twice, once in an ARN. */
const NAMES_BUDGET = 1000;
const ARN_SIZE = 110;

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

/** The function decides whose secret was read and by whom. The rules only spare it what cannot matter. */
export function secretReadRules(policy: Policy, stage: string): Resources {
  const triggers = policy.triggers.filter(({ secretRead, eventBridge }) => secretRead && eventBridge);
  if (triggers.length === 0) return {};
  const listed = new Set(triggers.flatMap((trigger) => selectNames(policy, trigger)));
  const watched = [...allResponders(policy), ...policy.accounts.filter(({ name }) => listed.has(name))];
  const secretId = secretIdMatchers(watched.flatMap(({ secret }) => secret ?? []));
  // Each sweep reads every secret, and must not call the lockdown function for each.
  const ownRoles = KEY_FUNCTION_NAMES.map((name) => arnOf(logicalId(name, 'Role')));
  const userIdentity = {
    sessionContext: { sessionIssuer: { arn: [{ 'anything-but': ownRoles }, { exists: false }] } },
  };
  const reads = (suffix: string, detail: object): Resources[string] =>
    rule(stage, 'lockdown', suffix, {
      // In the plain enabled state, a rule is given no read-only calls.
      State: 'ENABLED_WITH_ALL_CLOUDTRAIL_MANAGEMENT_EVENTS',
      EventPattern: {
        source: ['aws.secretsmanager'],
        'detail-type': ['AWS API Call via CloudTrail'],
        detail: { eventName: ['GetSecretValue'], userIdentity, ...detail },
      },
    });
  if (!secretId) return { SecretReadRule: reads('secret-read', {}) };
  return {
    SecretReadRule: reads('secret-read', { requestParameters: { secretId } }),
    // A denied call may name its secret in the error's text alone.
    SecretDeniedRule: reads('secret-denied', {
      errorCode: [{ prefix: 'AccessDenied' }],
      requestParameters: { secretId: [{ exists: false }] },
    }),
  };
}
