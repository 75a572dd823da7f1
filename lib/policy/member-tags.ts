// A member as the tags of its secret, so that it can be locked without the ledger. docs/secrets.md has the format.
import type { Tags } from '../aws/secret-store.ts';
import { cleanLabel } from '../util/account-label.ts';
import { identifiersOf } from '../util/identity.ts';
import { ACCOUNT_NAME } from './kinds.ts';
import type { Member } from './member-schema.ts';
import type { OpenGroup } from './policy.ts';

const TAG = 'noon-lockdown:';
const FORMAT = '1';
/** A tag holds 256 characters of a small set, and a label may be in any script. */
const TAG_LENGTH = 256;

/** Every tag is written, an absent value as empty, so that none is left over from an earlier stay. */
export function tagsOf(member: Member): Tags {
  const label = Buffer.from(member.label ?? '').toString('base64');
  const values = {
    format: FORMAT,
    state: member.removal ?? 'member',
    stage: member.stage,
    group: member.group,
    channel: member.channelIdentifier,
    user: member.userCode,
    project: member.projectCode,
    since: String(member.since),
    label1: label.slice(0, TAG_LENGTH),
    label2: label.slice(TAG_LENGTH),
  };
  return Object.fromEntries(Object.entries(values).map(([name, value = '']) => [TAG + name, value]));
}

export function hasTagsOf(member: Member, tags: Tags = {}): boolean {
  return Object.entries(tagsOf(member)).every(([name, value]) => tags[name] === value);
}

/** What a secret under the group's prefix says of itself. Undefined if it is no member's, past or present. */
export function memberInTags(group: OpenGroup, secret: string, tags: Tags = {}): Member | undefined {
  const value = (name: string): string | undefined => tags[TAG + name] || undefined;
  const [stage, state, since] = [value('stage'), value('state'), Number(value('since'))];
  const identity = { channelIdentifier: value('channel'), userCode: value('user') };
  const name = secret.slice(group.secretPrefix.length);
  if (value('format') !== FORMAT || !stage || !since || !ACCOUNT_NAME.test(name)) return undefined;
  if (identifiersOf(identity).length === 0) return undefined;

  const label = Buffer.from(`${value('label1') ?? ''}${value('label2') ?? ''}`, 'base64').toString();
  return {
    name,
    stage,
    group: group.name,
    secret,
    ...identity,
    label: cleanLabel(label) || undefined,
    projectCode: value('project'),
    since,
    removal: state === 'revoked' || state === 'left' ? state : undefined,
  };
}
