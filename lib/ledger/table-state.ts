import {
  DescribeTableCommand,
  DynamoDBClient,
  type KeySchemaElement,
  type TableDescription,
} from '@aws-sdk/client-dynamodb';
import { clientConfig, type AwsSettings } from '../aws/client-config.ts';
import { explained, isAwsError } from '../aws/store-error.ts';
import { LEDGER_TABLE } from './dynamo-items.ts';

export interface TableState {
  status: string;
  isProtected: boolean;
  /** How it differs from a ledger's table, as the end of a sentence. */
  mismatch?: string;
}

type TableShape = Pick<TableDescription, 'AttributeDefinitions' | 'KeySchema' | 'GlobalSecondaryIndexes'>;

function keysOf({ AttributeDefinitions = [] }: TableShape, schema: KeySchemaElement[] = []): string {
  const typeOf = (name?: string): string | undefined =>
    AttributeDefinitions.find(({ AttributeName }) => AttributeName === name)?.AttributeType;
  return schema.map(({ AttributeName }) => `${AttributeName} (${typeOf(AttributeName)})`).join(' and ');
}

function mismatchOf(table: TableShape): string | undefined {
  const [keys, wanted] = [keysOf(table, table.KeySchema), keysOf(LEDGER_TABLE, LEDGER_TABLE.KeySchema)];
  if (keys !== wanted) return `its keys are ${keys}, where a ledger's are ${wanted}`;
  for (const { IndexName, KeySchema, Projection } of LEDGER_TABLE.GlobalSecondaryIndexes) {
    const index = table.GlobalSecondaryIndexes?.find((other) => other.IndexName === IndexName);
    const indexKeys = keysOf(LEDGER_TABLE, KeySchema);
    if (
      keysOf(table, index?.KeySchema) !== indexKeys ||
      index?.Projection?.ProjectionType !== Projection.ProjectionType
    )
      return `it has no index ${IndexName} on ${indexKeys} that holds all attributes`;
  }
  return undefined;
}

/** Undefined if there is no such table. */
export function tableState(settings: AwsSettings, TableName: string): Promise<TableState | undefined> {
  return explained('aws', `describe the table ${TableName}`, async () => {
    const answer = await new DynamoDBClient(clientConfig(settings))
      .send(new DescribeTableCommand({ TableName }))
      .catch((error: unknown) => {
        if (!isAwsError(error, 'ResourceNotFoundException')) throw error;
      });
    const table = answer?.Table;
    return (
      table && {
        status: table.TableStatus ?? '',
        isProtected: table.DeletionProtectionEnabled === true,
        mismatch: mismatchOf(table),
      }
    );
  });
}
