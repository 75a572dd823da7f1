import type * as z from 'zod';
import { decodeText } from '../util/decode-text.ts';
import { readBounded } from '../util/read-file.ts';
import { plainText, suggestion } from '../util/text.ts';
import { contradictions } from './cross-checks.ts';
import { withInheritedTerms } from './groups.ts';
import { policyShape } from './json-schema.ts';
import { MAX_ACCOUNTS, MAX_POLICY_BYTES } from './kinds.ts';
import { findPlaceholder } from './placeholders.ts';
import {
  describeWarnings,
  NO_POLICY_CURE,
  PolicyError,
  type LocatedIssue,
  type Path,
  type PolicyIssue,
} from './policy-error.ts';
import { byName, openGroups, type Group, type Policy } from './policy.ts';
import { YamlReader } from './read-yaml.ts';
import { endOfAccess, policySchema, type GroupEntry, type PolicyData } from './schema.ts';
import { unseenInOtherRegions } from './unseen-reads.ts';
import { policyWarnings } from './warnings.ts';
import { MAX_LINES, TOO_LARGE_CURE } from './yaml-limits.ts';

const KINDS: Record<string, string> = {
  object: 'keys and values',
  record: 'keys and values',
  int: 'a whole number',
  number: 'a number',
  string: 'one value',
  boolean: 'true or false',
};

function explain(issue: z.core.$ZodIssue): string {
  // People paste a webhook or a token where its secret's name belongs.
  const isSecret = /secret$/i.test(String(issue.path.at(-1)));
  const shown = typeof issue.input === 'string' && !isSecret ? `"${plainText(issue.input, 60)}" ` : '';
  if (issue.code === 'invalid_key') return issue.issues[0]?.message ?? issue.message;
  if (issue.code === 'invalid_value') {
    const choices = issue.values.map(String);
    if (typeof issue.input !== 'string') return `is required: one of ${choices.join(', ')}`;
    return `${shown}must be one of ${choices.join(', ')}.${suggestion(issue.input, choices)}`;
  }
  if (issue.code === 'invalid_type') {
    return issue.input === undefined
      ? 'is required'
      : `${shown}must be ${KINDS[issue.expected] ?? issue.expected}`;
  }
  if (issue.code !== 'too_big' && issue.code !== 'too_small') return `${shown}${issue.message}`;
  const bound = issue.code === 'too_big' ? `at most ${issue.maximum}` : `at least ${issue.minimum}`;
  return issue.origin === 'array' ? `must list ${bound}` : `must be ${bound}`;
}

/** The sound parts of a faulty file, so that their contradictions are reported in the same pass. */
function soundParts(raw: Record<string, unknown>): PolicyData {
  const { shape } = policySchema;
  const { keyType, valueType } = shape.accounts.unwrap();
  const accounts = Object.entries(raw.accounts ?? {}).flatMap(([name, entry]) => {
    const account = valueType.safeParse(entry).data;
    return account ? [[name, account] as const] : [];
  });
  const sections = Object.entries(shape).filter(([key, schema]) => schema.safeParse(raw[key]).success);
  return policySchema.parse({
    responder: { secret: '-' },
    ...Object.fromEntries(sections.map(([key]) => [key, raw[key]])),
    accounts: Object.fromEntries(accounts.filter(([name]) => keyType.safeParse(name).success)),
  });
}

function toPolicy({ region: _region, ...file }: PolicyData): Policy {
  const resolved = <Entry extends GroupEntry>({
    revokeAfter,
    responder,
    ...entry
  }: Entry): Omit<Entry, 'revokeAfter' | 'responder'> & Group => ({
    ...entry,
    revokeAt: revokeAfter === undefined ? undefined : endOfAccess(revokeAfter),
    responder: responder && { ...responder, egressIps: responder.egressIps ?? file.responder.egressIps },
  });
  const accounts = Object.entries(file.accounts).map(([name, account]) => ({
    name,
    ...resolved(account),
    reissue: account.reissue ?? 'manual',
  }));
  const groups = Object.entries(file.groups).map(([name, group]) => [name, resolved(group)] as const);

  return {
    ...file,
    groups: groups.length > 0 ? Object.fromEntries(groups) : undefined,
    accounts: accounts.sort(byName),
  };
}

export interface LoadedPolicy {
  policy: Policy;
  /** The file's own. It says where to deploy, and is no part of what is deployed. */
  region?: string;
  warnings: string[];
  /** Those of the warnings that only say what its writer has chosen to do without. */
  choices: string[];
}

/** `stackRegion` is given where it is known by other means than the file. */
export function parsePolicy(input: Uint8Array | string, stackRegion?: string): LoadedPolicy {
  const refuse = (message: string): PolicyError => new PolicyError([{ line: 1, message }]);
  if (Buffer.byteLength(input) > MAX_POLICY_BYTES)
    throw refuse(`is larger than ${MAX_POLICY_BYTES / 2 ** 20} MiB`);
  const text = decodeText(input);
  if (/BEGIN [A-Z ]*PRIVATE KEY/.test(text))
    throw refuse('holds a private key. Keys belong in Secrets Manager');
  const lines = text.split('\n', MAX_LINES + 1);
  if (lines.length > MAX_LINES) throw refuse(`has more than ${MAX_LINES} lines. ${TOO_LARGE_CURE}`);
  const tabbed = lines.findIndex((line) => /^\t+[^\s#]/.test(line));
  if (tabbed >= 0 && !text.startsWith('{')) {
    throw new PolicyError([
      { line: tabbed + 1, message: 'is indented with a tab, which YAML forbids. Use spaces' },
    ]);
  }
  const reader = new YamlReader();
  const raw = reader.read(text, policyShape) as Record<string, unknown> | string | undefined;
  if (typeof raw !== 'object' || Array.isArray(raw))
    throw refuse('must be keys and values, starting with responder');
  const names = typeof raw.accounts === 'object' ? Object.keys(raw.accounts ?? {}) : [];
  if (names.length > MAX_ACCOUNTS)
    throw refuse(`has more than ${MAX_ACCOUNTS} accounts. Split it into stages`);

  const parsed = policySchema.safeParse(raw, { reportInput: true });
  const { file, issues: disagreements } = withInheritedTerms(parsed.data ?? soundParts(raw));
  const issues: PolicyIssue[] =
    parsed.error?.issues.map((issue) => ({ path: issue.path as Path, message: explain(issue) })) ?? [];
  if (parsed.success && names.length === 0 && openGroups(file).length === 0)
    issues.push({ path: ['accounts'], message: 'needs at least one account, unless a group is open' });
  // A group may look unknown only because the account that holds it is faulty.
  const allAccountsSound = Object.keys(file.accounts).length === names.length;
  // With a faulty group, its accounts lack what they would have taken from it.
  const areGroupsSound = !issues.some(({ path }) => path[0] === 'groups');
  for (const issue of areGroupsSound ? contradictions(file, names) : []) {
    if (allAccountsSound || issue.path[2] !== 'groups') issues.push(issue);
  }
  issues.push(...disagreements);
  const locate = (issue: PolicyIssue): LocatedIssue => ({ ...issue, line: reader.lineOf(issue.path) });
  const located = [...reader.issues, ...issues.map(locate)];
  if (located.length > 0) throw new PolicyError(located);
  const policy = toPolicy(file);
  const placeholder = findPlaceholder(policy);
  const region = stackRegion ?? file.region;
  const doubts = [...policyWarnings(file, region)].map(locate);
  const warnings = describeWarnings(doubts);
  if (region) warnings.push(...unseenInOtherRegions(policy, region));
  return {
    policy,
    region: file.region,
    choices: describeWarnings(doubts.filter(({ isChoice }) => isChoice)),
    warnings: placeholder ? [...warnings, `a deploy would be refused: ${placeholder}`] : warnings,
  };
}

export function readPolicyFile(path: string): Promise<Buffer> {
  return readBounded(path, MAX_POLICY_BYTES, NO_POLICY_CURE);
}

export async function loadPolicy(path: string, region?: string): Promise<LoadedPolicy> {
  return parsePolicy(await readPolicyFile(path), region);
}
