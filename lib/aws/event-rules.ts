import {
  DescribeRuleCommand,
  EventBridgeClient,
  ListRuleNamesByTargetCommand,
  ListTargetsByRuleCommand,
  TestEventPatternCommand,
} from '@aws-sdk/client-eventbridge';
import pMap from 'p-map';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained } from './store-error.ts';

export interface EventRule {
  name: string;
  /** Absent for a schedule. */
  pattern?: string;
  isEnabled: boolean;
  /** Whether it reaches the target under a role. */
  hasRole: boolean;
}

/** The rules of the default bus that have this target. */
export function rulesLeadingTo(settings: AwsSettings, TargetArn: string): Promise<EventRule[]> {
  const client = new EventBridgeClient(clientConfig(settings));
  const describe = async (name: string): Promise<EventRule> => {
    const rule = await client.send(new DescribeRuleCommand({ Name: name }));
    const { Targets = [] } = await client.send(new ListTargetsByRuleCommand({ Rule: name }));
    const hasRole = Targets.some(({ Arn, RoleArn }) => Arn === TargetArn && Boolean(RoleArn ?? rule.RoleArn));
    return { name, pattern: rule.EventPattern, isEnabled: rule.State !== 'DISABLED', hasRole };
  };
  return explained('aws', "list EventBridge's rules", async () => {
    const names: string[] = [];
    let NextToken: string | undefined;
    do {
      const page = await client.send(new ListRuleNamesByTargetCommand({ TargetArn, NextToken }));
      names.push(...(page.RuleNames ?? []));
      NextToken = page.NextToken;
    } while (NextToken);
    return pMap(names, describe, { concurrency: 4 });
  });
}

/** EventBridge's own verdict. Nothing is sent to any rule. */
export function matchesPattern(settings: AwsSettings, EventPattern: string, event: object): Promise<boolean> {
  return explained('aws', "test a rule's pattern", async () => {
    const command = new TestEventPatternCommand({ EventPattern, Event: JSON.stringify(event) });
    return (await new EventBridgeClient(clientConfig(settings)).send(command)).Result === true;
  });
}
