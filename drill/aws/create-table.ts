import { setTimeout as sleep } from 'node:timers/promises';
import { CreateTableCommand, DescribeTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { clientConfig, type AwsSettings } from '../../lib/aws/client-config.ts';
import { LEDGER_TABLE } from '../../lib/ledger/dynamo-items.ts';

/** What the stack does on AWS. The SDK's own waiter would sleep for seconds. */
export async function createLedgerTable(TableName: string, settings: AwsSettings): Promise<void> {
  const client = new DynamoDBClient(clientConfig(settings));
  await client.send(new CreateTableCommand({ TableName, ...LEDGER_TABLE }));
  while ((await client.send(new DescribeTableCommand({ TableName }))).Table?.TableStatus !== 'ACTIVE')
    await sleep(2);
  client.destroy();
}
