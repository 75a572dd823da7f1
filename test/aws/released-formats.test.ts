// What users have stored. These fixtures are never edited: a new format gets a new file and a migration.
import { readFileSync } from 'node:fs';
import { DynamoDBClient, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { expect, test } from 'vitest';
import { toItem } from '../../lib/aws/ledger-items.ts';
import { LOCK, startScene } from '../support/scene.ts';

test('ledger rows of format 1 open whole, and still tell a repeat from a new incident', async () => {
  const scene = await startScene();
  const items = JSON.parse(readFileSync('test/aws/ledger-format-1.json', 'utf8'));
  const client = new DynamoDBClient(scene.aws.settings);
  for (const item of items)
    await client.send(new PutItemCommand({ TableName: 'noon-lockdown-prod-ledger', Item: toItem(item) }));
  const [row, entry] = items.map((item) =>
    Object.fromEntries(
      Object.entries(item).filter(([name]) => !['pk', 'sk', 'format', 'trail', 'ttl'].includes(name)),
    ),
  );

  expect([await scene.row(), await scene.history()]).toEqual([row, [entry]]);
  expect(await scene.lock({ ...LOCK, id: 'INC-42' })).toMatchObject({ outcome: 'duplicate' });
  expect(await scene.lock({ ...LOCK, id: 'INC-43' })).toMatchObject({ outcome: 'contained', keysKnown: 3 });
});
