import {
  BatchGetItemCommand,
  BatchWriteItemCommand,
  DynamoDBClient,
  GetItemCommand,
} from '@aws-sdk/client-dynamodb';
import {
  BatchGetSecretValueCommand,
  GetSecretValueCommand,
  PutSecretValueCommand,
  SecretsManagerClient,
  UpdateSecretVersionStageCommand,
} from '@aws-sdk/client-secrets-manager';
import { mockClient } from 'aws-sdk-client-mock';
import { afterAll, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { SecretsManagerStore } from '../../lib/aws/secrets.ts';
import { rowKey, rowToItem } from '../../lib/ledger/dynamo-items.ts';
import { DynamoLedger } from '../../lib/ledger/dynamo-table.ts';
import { emptyRow } from '../../lib/ledger/row.ts';

const dynamoDb = mockClient(DynamoDBClient);
const secretsManager = mockClient(SecretsManagerClient);
const ledger = new DynamoLedger('table', {});
const secrets = new SecretsManagerStore({});
const sdkError = (name, httpStatusCode, attempts = 1) =>
  Object.assign(new Error(name), { name, $metadata: { httpStatusCode, attempts } });

beforeEach(() => [dynamoDb, secretsManager].forEach((mock) => mock.reset()));
// They replace the clients' own `send`, which the next file in this process needs.
afterAll(() => [dynamoDb, secretsManager].forEach((mock) => mock.restore()));

test('keys that DynamoDB hands back are asked for again, never taken for empty rows', async () => {
  dynamoDb
    .on(BatchGetItemCommand)
    .resolvesOnce({ UnprocessedKeys: { table: { Keys: [rowKey('shop')] } } })
    .resolves({ Responses: { table: [rowToItem({ ...emptyRow('shop'), status: 'locked' })] } });
  expect((await ledger.readMany(['shop'])).get('shop').status).toBe('locked');
});

test.each([
  [15, 'fulfilled'],
  [Infinity, 'rejected'],
])('a batch that is throttled %d times is %s', async (times, status) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  let calls = 0;
  dynamoDb.on(BatchWriteItemCommand).callsFake(({ RequestItems }) => {
    if (++calls > times) return {};
    return calls % 2
      ? { UnprocessedItems: RequestItems }
      : Promise.reject(sdkError('ProvisionedThroughputExceededException', 400));
  });
  const settled = Promise.allSettled([
    ledger.appendAudit([{ id: 'a', at: 0, result: { account: 'shop' } }], 0),
  ]);
  await vi.runAllTimersAsync();
  expect(await settled).toMatchObject([{ status }]);
});

test('a row from a later release is refused, not misread', async () => {
  dynamoDb.on(GetItemCommand).resolves({ Item: { ...rowKey('shop'), format: { N: '3' } } });
  await expect(ledger.read('shop')).rejects.toThrow('format 3');
});

test.each([
  ['a refusal', sdkError('AccessDeniedException', 400), { retryable: false, mayHaveLanded: false }],
  ['throttling', sdkError('ThrottlingException', 400), { retryable: true, mayHaveLanded: false }],
  [
    "a refusal of the SDK's own retry",
    sdkError('InvalidParameterException', 400, 2),
    { mayHaveLanded: true },
  ],
  ['a time-out', sdkError('TimeoutError'), { retryable: true, mayHaveLanded: true }],
])(
  '%s says whether a retry can help and whether the write may have landed',
  async (_name, error, expected) => {
    secretsManager.on(UpdateSecretVersionStageCommand).rejects(error);
    await expect(secrets.moveStage('s', 'AWSCURRENT', {})).rejects.toMatchObject(expected);
  },
);

test("the SDK's parse error, which quotes the answer, is not passed on", async () => {
  secretsManager
    .on(GetSecretValueCommand)
    .rejects(new SyntaxError('Unexpected token in "SecretString":"hunter2"'));
  await expect(secrets.read('s')).rejects.toThrow(/^(?!.*hunter2).*unreadable answer/);
});

test('a batch that fails falls back to single reads, so one secret spoils no other', async () => {
  secretsManager.on(BatchGetSecretValueCommand).rejects(sdkError('DecryptionFailure', 400));
  secretsManager.on(GetSecretValueCommand, { SecretId: 'bad' }).rejects(sdkError('DecryptionFailure', 400));
  secretsManager
    .on(GetSecretValueCommand, { SecretId: 'good' })
    .resolves({ SecretBinary: Buffer.from('key') });
  const found = [];
  await secrets.readEach(['bad', 'good'], (_secret, version) =>
    found.push(version.cure ?? String(version.value)),
  );
  expect(found).toEqual([expect.stringContaining('secretsKmsKeyArns'), 'key']);
});

test.each([
  [
    'Access to KMS is not allowed',
    /kms:Decrypt and kms:GenerateDataKey.*secretsKmsKeyArns.*command of your own/,
  ],
  ['because no permissions boundary allows the action', /stack.permissionsBoundary/],
  ['with an explicit deny in a service control policy', /organisation/],
  ['because no identity-based policy allows the action', /deploy again/],
])('the refusal "%s" has its own cure', async (message, cure) => {
  secretsManager
    .on(GetSecretValueCommand)
    .rejects(Object.assign(sdkError('AccessDeniedException', 400), { message }));
  await expect(secrets.read('s')).rejects.toMatchObject({ cure: expect.stringMatching(cure) });
});

test('bytes are written as a binary secret', async () => {
  secretsManager.on(PutSecretValueCommand).resolves({});
  await secrets.put('s', Buffer.from('key'), 'id', 'STAGED');
  const { SecretBinary, SecretString } = secretsManager.commandCalls(PutSecretValueCommand)[0].args[0].input;
  expect([String(SecretBinary), SecretString]).toEqual(['key', undefined]);
});
