import { DescribeTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { expect, test } from 'vitest';
import { LEDGER_TABLE } from '../../lib/aws/ledger-items.ts';
import { awsError, mock, startWithStack as start } from '../support/cloudformation.ts';

const TABLE = 'noon-lockdown-prod-ledger';
const BUCKET_ONLY = {
  Resources: { ServerlessDeploymentBucket: { Type: 'AWS::S3::Bucket' } },
  Outputs: { ServerlessDeploymentBucketName: { Value: { Ref: 'ServerlessDeploymentBucket' } } },
};

test('the plan names the kept table, and nothing is imported until the deploy is confirmed', async () => {
  const { command, stack } = await start();
  const said = expect.stringContaining(`The kept table ${TABLE} comes back`);
  expect([await command('deploy', '--dry-run'), await command('deploy'), stack.imports]).toEqual([
    { code: 0, said },
    { code: 'declined', said },
    [],
  ]);
});

test.each([
  ['no stack', {}, {}],
  [
    'a stack with only its bucket',
    { status: 'UPDATE_ROLLBACK_COMPLETE', template: BUCKET_ONLY },
    BUCKET_ONLY,
  ],
  [
    'a stack that failed to make the table',
    { status: 'UPDATE_ROLLBACK_COMPLETE', ledger: 'CREATE_FAILED', template: BUCKET_ONLY },
    BUCKET_ONLY,
  ],
  ['a change set that was never carried out', { status: 'REVIEW_IN_PROGRESS', template: BUCKET_ONLY }, {}],
  ['a rollback that failed', { status: 'UPDATE_ROLLBACK_FAILED', template: BUCKET_ONLY }, BUCKET_ONLY],
  ['a first deploy that rolled back', { status: 'ROLLBACK_COMPLETE', template: BUCKET_ONLY }, {}],
  [
    'a destroy that is under way',
    { status: 'DELETE_IN_PROGRESS', ledger: 'CREATE_COMPLETE', ahead: [{}, { status: undefined }] },
    {},
  ],
])('after %s, the table alone is imported before Serverless runs', async (_name, given, present) => {
  const { command, stack, metByServerless } = await start(given);
  expect([(await command('deploy', '--yes')).code, metByServerless]).toEqual([0, ['IMPORT_COMPLETE']]);
  expect(stack.imports).toMatchObject([
    {
      ChangeSetType: 'IMPORT',
      ResourcesToImport: [{ LogicalResourceId: 'Ledger', ResourceIdentifier: { TableName: TABLE } }],
    },
  ]);
  const Ledger = expect.objectContaining({ Type: 'AWS::DynamoDB::Table', DeletionPolicy: 'Retain' });
  expect(JSON.parse(stack.imports[0].TemplateBody)).toEqual({
    ...present,
    Resources: { ...present.Resources, Ledger },
  });
});

test.each([
  ['is under way', 'IMPORT_IN_PROGRESS'],
  ['is done', 'IMPORT_COMPLETE'],
])('an import that %s is not made twice', async (_name, status) => {
  const ahead = [{}, { status: 'IMPORT_COMPLETE', ledger: 'IMPORT_COMPLETE' }];
  const { command, stack, metByServerless } = await start({ status, ledger: status, ahead });
  await command('deploy', '--yes');
  expect([stack.imports, metByServerless]).toEqual([[], ['IMPORT_COMPLETE']]);
});

test('destroy finds a stack that has only the imported table', async () => {
  const { command, deploys } = await start({ status: 'IMPORT_COMPLETE', ledger: 'IMPORT_COMPLETE' });
  expect([(await command('destroy', '--yes')).code, deploys.mock.calls[0][0]]).toEqual([0, ['remove']]);
});

test.each([
  [{ error: awsError('AccessDenied', 'No') }, /AccessDenied[^]*Allow the caller cloudformation:/],
  [{ error: awsError('ValidationError', 'Bad template') }, /Bad template[^]*Mend that/],
  [{ changeSet: { Status: 'FAILED', StatusReason: 'It exists in stack y' } }, /in stack y[^]*another stack/],
  [{ end: { status: 'IMPORT_ROLLBACK_COMPLETE' } }, /to TagResource[^]*Allow the caller/],
])('an import that cannot be done stops the deploy, with cause and cure: %j', async (given, words) => {
  const { command, metByServerless } = await start(given);
  expect([await command('deploy', '--yes'), metByServerless]).toEqual([
    { code: 'deploy-failed', said: expect.stringMatching(words) },
    [],
  ]);
});

test.each([
  [{ KeySchema: [{ AttributeName: 'pk', KeyType: 'HASH' }] }, /its keys are pk \(S\), where[^]*--stage/],
  [{ GlobalSecondaryIndexes: undefined }, /no index trail[^]*mend that/],
  [{ TableStatus: 'DELETING' }, /is DELETING[^]*Wait/],
  [{ TableStatus: 'ARCHIVED' }, /is ARCHIVED[^]*KMS/],
])('a table that is unfit is refused in the plan: %j', async (difference, words) => {
  const { command } = await start();
  const Table = { ...LEDGER_TABLE, TableStatus: 'ACTIVE', ...difference };
  mock(DynamoDBClient).on(DescribeTableCommand).resolves({ Table });
  expect(await command('deploy', '--dry-run')).toEqual({
    code: 'deploy-failed',
    said: expect.stringMatching(words),
  });
});

test.each([
  ['UPDATE_COMPLETE', 'deploy-failed', /has been deleted[^]*Restore it[^]*destroy[^]*setup/],
  ['CREATE_IN_PROGRESS', 0, /This updates/],
  [undefined, 0, /This updates/],
])('with no table, a stack that lists it as %s gives %s', async (ledger, code, words) => {
  const { command } = await start({ status: 'UPDATE_COMPLETE', ledger });
  mock(DynamoDBClient).on(DescribeTableCommand).rejects(awsError('ResourceNotFoundException', 'No table'));
  expect(await command('deploy', '--dry-run')).toEqual({ code, said: expect.stringMatching(words) });
});

test('a role with no right to the table still deploys', async () => {
  const { command, world, metByServerless } = await start({
    status: 'UPDATE_COMPLETE',
    ledger: 'CREATE_COMPLETE',
  });
  world.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
  expect([(await command('deploy', '--yes')).code, metByServerless]).toEqual([0, ['UPDATE_COMPLETE']]);
});
