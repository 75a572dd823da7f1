import { readFileSync } from 'node:fs';
import { DeleteItemCommand, DynamoDBClient, paginateScan, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { toItem } from '../../lib/ledger/dynamo-items.ts';

const TableName = 'noon-lockdown-prod-ledger';

export const fixture = (name) => JSON.parse(readFileSync(`test/ledger/fixtures/${name}.json`, 'utf8'));

/** Stores the items, and gives them as they must read. */
export async function store({ settings }, items) {
  const client = new DynamoDBClient(settings);
  for (const item of items) await client.send(new PutItemCommand({ TableName, Item: toItem(item) }));
  return items.map((item) =>
    Object.fromEntries(
      Object.entries(item).filter(([name]) => !['pk', 'sk', 'format', 'trail', 'ttl'].includes(name)),
    ),
  );
}

export async function backUp({ settings }) {
  const items = [];
  for await (const { Items } of paginateScan({ client: new DynamoDBClient(settings) }, { TableName }))
    items.push(...Items);
  return items;
}

/** With no items, the table is as after it was deleted and made again. */
export async function restore(aws, items = []) {
  const client = new DynamoDBClient(aws.settings);
  for (const { pk, sk } of await backUp(aws))
    await client.send(new DeleteItemCommand({ TableName, Key: { pk, sk } }));
  for (const Item of items) await client.send(new PutItemCommand({ TableName, Item }));
}
