// EventBridge patterns for a CloudTrail identity that leave allowed readers out, and never a stranger.
// They use no wildcard: EventBridge refuses a rule with a handful, by a limit that it does not state.
import { KEY_FUNCTION_NAMES, stackName } from '../lib/aws/stack-names.ts';
import { arnOf, logicalId } from './cloudformation.ts';

/** Each sweep reads every secret, and must not call the lockdown function for each. */
const OWN_ROLES = KEY_FUNCTION_NAMES.map((name) => arnOf(logicalId(name, 'Role')));

const ROLE = /^arn:[^*?]*:role\/[^*?]*$/;
const USER = /^arn:[^*?]*:(user\/[^*?]*|root)$/;
const SERVICE = /\.amazonaws\.com$/;
const ROLE_PREFIX = /^arn:[^*?]*:role\/[^*?]*\*$/;

const anythingBut = (excluded: unknown): object[] => [{ 'anything-but': excluded }, { exists: false }];

const nameIn = (arn: string): string => arn.slice(arn.lastIndexOf('/') + 1);

/**
 * Each identity matches one of these at most. A field takes whole values or prefixes and not both, so the roles
 * whose names begin like an allowed prefix have a pattern of their own.
 */
export function identityPatterns(allowed: string[]): object[] {
  const all = (kind: RegExp): string[] => allowed.filter((reader) => kind.test(reader));
  const [users, services] = [all(USER), all(SERVICE).filter((reader) => !reader.startsWith('arn:'))];
  const ours = stackName('');
  const prefixes = all(ROLE_PREFIX)
    .map((pattern) => pattern.slice(0, -1))
    // That pattern would let our own roles in.
    .filter((prefix) => !ours.startsWith(nameIn(prefix).slice(0, ours.length)));
  const starts = [...new Set(prefixes.map(nameIn))];
  const issuedBy = (sessionIssuer: object): object => ({
    sessionContext: { sessionIssuer },
    ...(services.length > 0 && { invokedBy: anythingBut(services) }),
  });
  const others = {
    ...issuedBy({
      arn: anythingBut([...OWN_ROLES, ...all(ROLE)]),
      ...(starts.length > 0 && { userName: anythingBut({ prefix: starts }) }),
    }),
    ...(users.length > 0 && { arn: anythingBut(users) }),
  };
  if (starts.length === 0) return [others];
  return [
    others,
    issuedBy({ arn: anythingBut({ prefix: prefixes }), userName: starts.map((prefix) => ({ prefix })) }),
  ];
}
