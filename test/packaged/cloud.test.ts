// The rig itself: the life cycle proves little unless its guards hold and its imports can be refused.
import { once } from 'node:events';
import { createServer } from 'node:http';
import * as cloudFormation from '@aws-sdk/client-cloudformation';
import { DynamoDBClient, GetItemCommand, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { CreateTopicCommand, PublishCommand, SNSClient, SubscribeCommand } from '@aws-sdk/client-sns';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createLedgerTable } from '../../drill/aws/create-table.ts';
import { SecretsManagerStore } from '../../lib/aws/secrets.ts';
import { LEDGER_TABLE } from '../../lib/ledger/dynamo-items.ts';
import { Cloud } from '../rigs/cloud/cloud.ts';
import { Guard } from '../rigs/cloud/guard.ts';
import { runProgram, scratchFolder } from '../support/command-line.ts';

vi.setConfig({ hookTimeout: 900_000 });

/** On loopback, so no test leaves the machine, but not an address that the guards allow. */
const OUTSIDE = '127.0.0.2';

let cloud;
beforeAll(async () => void (cloud = await Cloud.start()));
afterAll(() => cloud?.close());

async function serverOn(host) {
  const server = createServer((_request, response) => response.end()).listen(0, host);
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const { port } = server.address();
  const seen = { host, port, url: `http://${host}:${port}`, connections: 0 };
  server.on('connection', () => seen.connections++);
  return seen;
}

describe('the guards', () => {
  test.each([
    ['fetch', ({ url }) => `fetch('${url}').then(() => process.exit())`],
    ['http', ({ url }) => `http.get('${url}', () => process.exit())`],
    ['a socket', ({ host, port }) => `new net.Socket().connect(${port}, '${host}', () => process.exit())`],
    ['TLS', ({ host, port }) => `tls.connect(${port}, '${host}').on('error', () => process.exit())`],
  ])('let Node reach 127.0.0.1 and nothing else by %s', async (_name, script) => {
    const guard = await Guard.in(scratchFolder());
    const [inside, outside] = [await serverOn('127.0.0.1'), await serverOn(OUTSIDE)];
    for (const server of [inside, outside])
      await runProgram(process.execPath, ['-e', script(server)], { env: guard.environment });
    expect([inside.connections, outside.connections, guard.refused]).toEqual([1, 0, [OUTSIDE]]);
  });

  test('refuse UDP to Node', async () => {
    const guard = await Guard.in(scratchFolder());
    const { port } = await serverOn(OUTSIDE);
    const script = `dgram.createSocket('udp4').send('x', ${port}, '${OUTSIDE}', () => process.exit())`;
    await runProgram(process.execPath, ['-e', script], { env: guard.environment });
    expect(guard.refused).toEqual(['UDP']);
  });

  test('let moto deliver to 127.0.0.1 and nowhere else', async () => {
    const sns = new SNSClient(cloud.config);
    const [inside, outside] = [await serverOn('127.0.0.1'), await serverOn(OUTSIDE)];
    const { TopicArn } = await sns.send(new CreateTopicCommand({ Name: 'guarded' }));
    for (const { url } of [inside, outside])
      await sns.send(new SubscribeCommand({ TopicArn, Protocol: 'http', Endpoint: url }));
    await expect(sns.send(new PublishCommand({ TopicArn, Message: 'x' }))).rejects.toThrow();
    expect([inside.connections, outside.connections, cloud.guard.refused]).toEqual([1, 0, [OUTSIDE]]);
  });
});

test('reads follow AWSCURRENT when it is moved', async () => {
  const store = new SecretsManagerStore(cloud.settings);
  const [from, to] = ['a'.repeat(32), 'b'.repeat(32)];
  await store.put('moved', 'old', from, 'AWSCURRENT');
  await store.put('moved', 'new', to, 'STAGED');
  await store.moveStage('moved', 'AWSCURRENT', { from, to });
  const batch = [];
  await store.readEach(['moved', 'missing'], (_name, version) => batch.push(version?.value));
  const alone = await new SecretsManagerClient(cloud.config).send(
    new GetSecretValueCommand({ SecretId: 'moved' }),
  );
  expect([alone.SecretString, batch]).toEqual(['new', ['new', undefined]]);
});

describe('CloudFormation', () => {
  const call = (action, input) =>
    new cloudFormation.CloudFormationClient(cloud.config).send(new cloudFormation[`${action}Command`](input));
  const table = (TableName, more) => ({
    Type: 'AWS::DynamoDB::Table',
    DeletionPolicy: 'Retain',
    Properties: { TableName, ...LEDGER_TABLE },
    ...more,
  });
  const Bucket = { Type: 'AWS::S3::Bucket' };
  const Outputs = { Name: { Value: { Ref: 'Bucket' } } };

  async function create(StackName, template) {
    const changeSet = { StackName, ChangeSetName: StackName };
    await call('CreateChangeSet', {
      ...changeSet,
      ChangeSetType: 'CREATE',
      TemplateBody: JSON.stringify(template),
    });
    await call('ExecuteChangeSet', changeSet);
  }

  beforeAll(async () => {
    await createLedgerTable('kept', cloud.settings);
    await create('present', { Resources: { Bucket }, Outputs });
    await create('other', { Resources: { Ledger: table('taken'), Queue: { Type: 'AWS::SQS::Queue' } } });
  });

  test('gives queue URLs that lead back to the rig', async () => {
    const { physicalIds } = await cloud.stacks.named('other');
    expect(new URL(physicalIds.get('Queue')).origin).toBe(cloud.settings.endpoint);
  });

  test('refuses a template that is not valid', async () => {
    const Resources = { Bucket: { ...Bucket, Properties: { Colour: 'red' } } };
    await expect(create('red', { Resources })).rejects.toThrow('Colour');
  });

  const update = (ChangeSetName, Resources, input) =>
    call('CreateChangeSet', {
      StackName: 'present',
      ChangeSetName,
      ChangeSetType: 'UPDATE',
      TemplateBody: JSON.stringify({ Resources: { Bucket, ...Resources }, Outputs }),
      ImportExistingResources: true,
      ...input,
    });

  test.each([
    ['must be retained', table('kept', { DeletionPolicy: undefined })],
    ['already exists in stack other', table('taken')],
    ['already exists', table('kept'), { ImportExistingResources: undefined }],
  ])('refuses to take in a table: %s', async (words, Ledger, input) => {
    await expect(update('refused', { Ledger }, input)).rejects.toThrow(words);
  });

  test('takes in a table with its items, and then refuses a change set that was made before', async () => {
    const [TableName, Key] = ['kept', { pk: { S: 'a' }, sk: { S: 'b' } }];
    const dynamoDb = new DynamoDBClient(cloud.config);
    await dynamoDb.send(new PutItemCommand({ TableName, Item: Key }));
    const [one, other] = [
      await update('one', { Ledger: table(TableName) }),
      await update('other', { More: Bucket }),
    ];
    const execute = ({ Id }) => call('ExecuteChangeSet', { StackName: 'present', ChangeSetName: Id });
    await execute(one);
    expect((await dynamoDb.send(new GetItemCommand({ TableName, Key }))).Item).toEqual(Key);
    await expect(execute(other)).rejects.toThrow('does not exist');
  });
});
