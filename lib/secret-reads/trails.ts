import {
  CloudTrailClient,
  DescribeTrailsCommand,
  GetEventSelectorsCommand,
  GetTrailStatusCommand,
  type AdvancedEventSelector,
} from '@aws-sdk/client-cloudtrail';
import { clientConfig, type AwsSettings } from '../aws/client-config.ts';
import { explained } from '../aws/store-error.ts';

export interface Trail {
  name: string;
  isLogging: boolean;
  /** It records read-only management events, such as GetSecretValue. */
  takesReads: boolean;
}

function selectsReads({ FieldSelectors = [] }: AdvancedEventSelector): boolean {
  const event: Record<string, string> = {
    eventCategory: 'Management',
    readOnly: 'true',
    eventSource: 'secretsmanager.amazonaws.com',
  };
  return FieldSelectors.every(({ Field = '', Equals, NotEquals }) => {
    const value = event[Field];
    return value === undefined || ((Equals?.includes(value) ?? true) && !NotEquals?.includes(value));
  });
}

/** The trails that cover the region, an organisation's and another region's included. */
export function describeTrails(settings: AwsSettings): Promise<Trail[]> {
  return explained('aws', "look at CloudTrail's trails", async () => {
    const client = new CloudTrailClient(clientConfig(settings));
    const { trailList = [] } = await client.send(new DescribeTrailsCommand({ includeShadowTrails: true }));
    const describing = trailList.map(async ({ Name: name = '', TrailARN }): Promise<Trail> => {
      const [status, selectors] = await Promise.all([
        client.send(new GetTrailStatusCommand({ Name: TrailARN })),
        client.send(new GetEventSelectorsCommand({ TrailName: TrailARN })),
      ]);
      const { EventSelectors = [], AdvancedEventSelectors = [] } = selectors;
      const takesReads =
        EventSelectors.some(
          (basic) => basic.IncludeManagementEvents !== false && basic.ReadWriteType !== 'WriteOnly',
        ) || AdvancedEventSelectors.some(selectsReads);
      return { name, isLogging: status.IsLogging === true, takesReads };
    });
    return Promise.all(describing);
  });
}
