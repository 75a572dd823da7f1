// What the roles need for the members of open groups.
import type { KeyFunctionName } from '../lib/aws/stack-names.ts';
import { MEMBERS } from '../lib/ledger/row.ts';
import { openGroups, type Policy } from '../lib/policy/policy.ts';
import { allow, arnOf } from './cloudformation.ts';
import { secretArns } from './secret-patterns.ts';

const secrets = (...actions: string[]): string[] => actions.map((action) => `secretsmanager:${action}`);

/** Their records are one partition of the table. */
export function onMemberRecords(...actions: string[]): object {
  const condition = { 'ForAllValues:StringEquals': { 'dynamodb:LeadingKeys': [MEMBERS] } };
  return allow(
    actions.map((action) => `dynamodb:${action}`),
    arnOf('Ledger'),
    condition,
  );
}

export const memberSecretPatterns = (policy: Policy): string[] =>
  openGroups(policy).map(({ secretPrefix }) => `${secretPrefix}*`);

/** Beyond those on every application's secret. A secret is tagged as it is created. */
const ON_SECRETS: Record<KeyFunctionName, string[]> = {
  lockdown: [],
  reissue: ['TagResource'],
  sweep: ['TagResource', 'DeleteSecret', 'RestoreSecret'],
  accounts: ['TagResource', 'DeleteSecret', 'RestoreSecret'],
};

export function memberStatements(name: KeyFunctionName, policy: Policy): object[] {
  const patterns = memberSecretPatterns(policy);
  // Members that a deploy has left without their group must still be found.
  if (patterns.length === 0) return [onMemberRecords('Query')];

  const removes = name === 'sweep' || name === 'accounts';
  return [
    onMemberRecords('Query', ...(removes ? ['DeleteItem'] : [])),
    ...(ON_SECRETS[name].length > 0
      ? [allow(secrets(...ON_SECRETS[name]), patterns.flatMap(secretArns))]
      : []),
    // This action takes no resource. It shows names and tags, and no value.
    ...(name === 'lockdown' || name === 'sweep' ? [allow(secrets('ListSecrets'), '*')] : []),
  ];
}
