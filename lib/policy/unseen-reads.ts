// CloudTrail reports a read in the secret's region, to the secret's AWS account and the reader's.
import { parseSecretId } from '../aws/secret-id.ts';
import { listNames } from '../util/text.ts';
import { allResponders, selectNames, type Policy } from './policy.ts';

/** The watched secrets whose ARN names another region or account, as a list. Empty if there is none. */
function watchedElsewhere(policy: Policy, part: 'region' | 'account', home: string | undefined): string {
  const triggers = policy.triggers.filter(({ secretRead }) => secretRead);
  if (triggers.length === 0) return '';
  const listed = new Set(triggers.flatMap((trigger) => selectNames(policy, trigger)));
  const watched = [...allResponders(policy), ...policy.accounts.filter(({ name }) => listed.has(name))];
  const secrets = [...new Set(watched.map(({ secret = '' }) => secret))];
  return listNames(secrets.filter((secret) => (parseSecretId(secret)[part] ?? home) !== home));
}

export function unseenInOtherRegions(policy: Policy, region: string): string[] {
  const names = watchedElsewhere(policy, 'region', region);
  return names
    ? [`secretRead cannot see reads of ${names}, which CloudTrail reports in that secret's region`]
    : [];
}

/** Offline, the stack's AWS account is not known. */
export function unseenInOtherAccounts(policy: Policy, awsAccount?: string): string[] {
  const names = watchedElsewhere(policy, 'account', awsAccount);
  if (!names) return [];
  return [
    awsAccount
      ? `secretRead cannot see reads of ${names}, in another AWS account, unless the reader is in the stack's.`
      : `secretRead cannot see reads of ${names} unless the stack is in the AWS account of that secret or of its reader`,
  ];
}
