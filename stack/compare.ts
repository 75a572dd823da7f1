// What a new template changes in AWS, for the person who must agree to it.
import { differences, type Change } from '../lib/policy/changes.ts';
import { groupBy, isMap } from '../lib/util/lists.ts';
import type { Resource, Resources } from './cloudformation.ts';

/** These are shown as rights, one by one. */
const RIGHTS_PROPERTY = /^(Policies|PolicyDocument|AssumeRolePolicyDocument)/;
const MAX_DETAIL = 60;

export interface Right {
  /** A role, or whom a resource's own policy names. */
  who: string;
  effect: string;
  action: string;
  resource: string;
  condition?: string;
}

export interface StackChanges {
  resources: Change[];
  gained: Right[];
  lost: Right[];
}

type Statement = Partial<Record<'Principal' | 'Action' | 'Resource' | 'Condition', unknown>> & {
  Effect: string;
};

/** A resource of the stack goes by its id, and an ARN in the stack's account and region by its service and name. */
function inWords(value: unknown): string {
  if (Array.isArray(value)) return value.map(inWords).join(', ');
  if (!isMap(value)) return String(value);
  const { Ref, 'Fn::GetAtt': attribute, 'Fn::Sub': text, 'Fn::Join': joined } = value;
  if (Ref) return inWords(Ref);
  if (Array.isArray(attribute)) return inWords(attribute[0]);
  if (Array.isArray(joined)) return (joined[1] as unknown[]).map(inWords).join(inWords(joined[0]));
  if (text)
    return inWords(text).replace(/^arn:\$\{AWS::Partition\}:|\$\{AWS::Region\}:\$\{AWS::AccountId\}:/g, '');
  return Object.entries(value)
    .map(([key, part]) => `${key} ${inWords(part)}`)
    .join('; ');
}

function statementsIn({ Type, Properties = {} }: Resource): Statement[] {
  const {
    Policies = [],
    PolicyDocument,
    AssumeRolePolicyDocument,
    Principal,
    Action,
    SourceArn,
  } = Properties;
  if (Type === 'AWS::Lambda::Permission')
    return [
      { Effect: 'Allow', Principal, Action, Resource: Properties.FunctionName, Condition: { SourceArn } },
    ];
  const inline = (Policies as { PolicyDocument: unknown }[]).map((policy) => policy.PolicyDocument);
  return [AssumeRolePolicyDocument, PolicyDocument, ...inline].flatMap((document) =>
    isMap(document) ? (document.Statement as Statement[]) : [],
  );
}

function rightsIn(resources: Resources): Map<string, Right> {
  const each = (value: unknown): string[] => [value].flat().map(inWords);
  const rights = Object.entries(resources).flatMap(([id, holder]) =>
    statementsIn(holder).flatMap(({ Effect: effect, Principal = id, Action, Resource = id, Condition }) => {
      const who = inWords(isMap(Principal) ? Object.values(Principal) : Principal).replace(/^\*$/, 'anyone');
      const condition = Condition === undefined ? undefined : inWords(Condition);
      return each(Action).flatMap((action) =>
        each(Resource).map((resource): Right => ({ who, effect, action, resource, condition })),
      );
    }),
  );
  return new Map(rights.map((right) => [JSON.stringify(right), right]));
}

function changeOf(id: string, before: Resource | undefined, after: Resource | undefined): Change[] {
  const subject = `${id} (${(after ?? before)?.Type.replace('AWS::', '')})`;
  if (!before || !after) return [{ kind: after ? 'added' : 'removed', subject }];
  const flat = ({ Properties, ...attributes }: Resource): object => ({ ...attributes, ...Properties });
  const parts = differences(flat(before), flat(after)).flatMap(({ key, detail }) => {
    // CDK writes the bucket's name in the parameter's place.
    if (key.startsWith('Code.S3Bucket')) return [];
    if (key.startsWith('Code.')) return 'its zip';
    if (RIGHTS_PROPERTY.test(key)) return 'rights';
    return detail.length > MAX_DETAIL ? key : `${key.replace('Environment.Variables.', '')} ${detail}`;
  });
  return parts.length > 0 ? [{ kind: 'changed', subject, detail: [...new Set(parts)].join('; ') }] : [];
}

export function compareStacks(before: Resources, after: Resources): StackChanges {
  const [old, next] = [rightsIn(before), rightsIn(after)];
  const onlyIn = (one: Map<string, Right>, other: Map<string, Right>): Right[] =>
    [...one].flatMap(([key, right]) => (other.has(key) ? [] : right));
  return {
    resources: Object.keys({ ...after, ...before }).flatMap((id) => changeOf(id, before[id], after[id])),
    gained: onlyIn(next, old),
    lost: onlyIn(old, next),
  };
}

/** Leaves none out. Those that differ only in the action, and then only in the resource, share a line. */
export function describeRights(rights: Right[]): string[] {
  const merged = (some: Right[], field: 'action' | 'resource'): Right[] =>
    [...groupBy(some, (right) => JSON.stringify({ ...right, [field]: '' })).values()].map((group) => ({
      ...group[0],
      [field]: group.map((right) => right[field]).join(', '),
    }));
  return merged(merged(rights, 'action'), 'resource').map(
    ({ who, effect, action, resource, condition }) =>
      `${who} ${effect === 'Allow' ? 'may' : 'may NOT'} ${action} on ${resource}${condition ? `, if ${condition}` : ''}`,
  );
}
