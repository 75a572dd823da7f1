import {
  DeleteTableCommand,
  DynamoDBClient,
  ListTablesCommand,
  paginateScan,
  PutItemCommand,
  UpdateTableCommand,
} from '@aws-sdk/client-dynamodb';
import type { ClientConfig } from '../../../lib/aws/client-config.ts';

export class Tables {
  private readonly client: DynamoDBClient;

  constructor(config: ClientConfig) {
    this.client = new DynamoDBClient(config);
  }

  async names(): Promise<string[]> {
    return (await this.client.send(new ListTablesCommand())).TableNames ?? [];
  }

  /** A stack in moto owns only what it made. So a table makes way for the stack's, and this gives what puts its items back. */
  async setAside(TableName: string): Promise<() => Promise<void>> {
    const puts: PutItemCommand[] = [];
    for await (const { Items = [] } of paginateScan({ client: this.client }, { TableName }))
      puts.push(...Items.map((Item) => new PutItemCommand({ TableName, Item })));
    await this.client.send(new UpdateTableCommand({ TableName, DeletionProtectionEnabled: false }));
    await this.client.send(new DeleteTableCommand({ TableName }));
    return async () => {
      for (const put of puts) await this.client.send(put);
    };
  }
}
