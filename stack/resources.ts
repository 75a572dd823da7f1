import { resourceName } from '../lib/aws/stack-names.ts';
import { LEDGER_TABLE } from '../lib/ledger/dynamo-items.ts';
import type { Policy } from '../lib/policy/policy.ts';
import { Problem } from '../lib/util/problem.ts';
import { asciiJson, MAX_TEMPLATE_BYTES, type Resource, type Resources } from './cloudformation.ts';
import { deliveries } from './deliveries.ts';
import { helpers } from './helpers.ts';
import { roles } from './roles.ts';
import { secretReadRules } from './secret-read-rules.ts';
import { triggerAccess } from './trigger-access.ts';
import { triggerRules } from './trigger-rules.ts';
import { watchdogs } from './watchdogs.ts';

/** Room for what serverless.yml adds. */
const FIXED_PART_BYTES = 20_000;

function ledger(stage: string): Resource {
  return {
    Type: 'AWS::DynamoDB::Table',
    // Its protection would fail a rollback that tried to delete it. The next deploy takes a kept table back.
    DeletionPolicy: 'Retain',
    UpdateReplacePolicy: 'Retain',
    Properties: {
      TableName: resourceName(stage, 'ledger'),
      ...LEDGER_TABLE,
      DeletionProtectionEnabled: true,
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
      TimeToLiveSpecification: { AttributeName: 'ttl', Enabled: true },
    },
  };
}

function withBoundary(resources: Resources, PermissionsBoundary: string | undefined): Resources {
  const bounded = (resource: Resource): Resource =>
    resource.Type === 'AWS::IAM::Role' && PermissionsBoundary
      ? { ...resource, Properties: { ...resource.Properties, PermissionsBoundary } }
      : resource;
  return Object.fromEntries(Object.entries(resources).map(([id, resource]) => [id, bounded(resource)]));
}

/** The part of the stack that follows from the policy. serverless.yml holds the rest. */
export function stackResources(policy: Policy, stage: string, warn: (message: string) => void): Resources {
  const resources: Resources = {
    Ledger: ledger(stage),
    ...roles(policy, stage, warn),
    ...deliveries(policy, stage),
    ...triggerAccess(policy, warn),
    ...triggerRules(policy, stage),
    ...secretReadRules(policy, stage),
    ...watchdogs(policy, stage),
    ...helpers(policy, stage, warn),
  };
  const bounded = withBoundary(resources, policy.stack.permissionsBoundary);
  if (asciiJson(bounded).length + FIXED_PART_BYTES <= MAX_TEMPLATE_BYTES) return bounded;
  const message = "The stack's template would be larger than the 1 MB that CloudFormation takes.";
  throw new Problem(
    'bad-policy',
    message,
    'Use fewer triggers or shorter names for them, or split the policy into stages.',
  );
}
