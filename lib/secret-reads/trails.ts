import {
  CloudTrailClient,
  DescribeTrailsCommand,
  GetEventSelectorsCommand,
  GetTrailStatusCommand,
  type AdvancedFieldSelector,
  type GetEventSelectorsResponse,
} from '@aws-sdk/client-cloudtrail';
import { clientConfig, type AwsSettings } from '../aws/client-config.ts';
import { explained, storeError } from '../aws/store-error.ts';

export interface Trail {
  name: string;
  /** Why we could not look at it, as at an organisation's trail from a member account. It then has no other field. */
  error?: string;
  isLogging?: boolean;
  /** It records read-only management events, such as GetSecretValue. */
  takesReads?: boolean;
  /** It records the others, such as ReplicateSecretToRegions. */
  takesWrites?: boolean;
}

function takes(selectors: GetEventSelectorsResponse, isReadOnly: boolean): boolean {
  const { EventSelectors = [], AdvancedEventSelectors = [] } = selectors;
  const event: Record<string, string> = {
    eventCategory: 'Management',
    readOnly: String(isReadOnly),
    eventSource: 'secretsmanager.amazonaws.com',
  };
  const isSelected = ({ Field = '', Equals, NotEquals }: AdvancedFieldSelector): boolean => {
    const value = event[Field];
    return value === undefined || ((Equals?.includes(value) ?? true) && !NotEquals?.includes(value));
  };
  return (
    EventSelectors.some(
      ({ IncludeManagementEvents, ReadWriteType }) =>
        IncludeManagementEvents !== false && ReadWriteType !== (isReadOnly ? 'WriteOnly' : 'ReadOnly'),
    ) || AdvancedEventSelectors.some(({ FieldSelectors = [] }) => FieldSelectors.every(isSelected))
  );
}

/** The trails that cover the region, an organisation's and another region's included. */
export function describeTrails(settings: AwsSettings): Promise<Trail[]> {
  return explained('aws', "look at CloudTrail's trails", async () => {
    const client = new CloudTrailClient(clientConfig(settings));
    const { trailList = [] } = await client.send(new DescribeTrailsCommand({ includeShadowTrails: true }));
    const describing = trailList.map(({ Name: name = '', TrailARN }) =>
      Promise.all([
        client.send(new GetTrailStatusCommand({ Name: TrailARN })),
        client.send(new GetEventSelectorsCommand({ TrailName: TrailARN })),
      ]).then(
        ([{ IsLogging }, selectors]): Trail => ({
          name,
          isLogging: IsLogging,
          takesReads: takes(selectors, true),
          takesWrites: takes(selectors, false),
        }),
        (error: unknown): Trail => ({
          name,
          error: storeError('aws', `look at the trail ${name}`, error).message,
        }),
      ),
    );
    return Promise.all(describing);
  });
}
