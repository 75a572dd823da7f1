import { DescribeTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { expect, test } from 'vitest';
import { LEDGER_TABLE } from '../../../lib/ledger/dynamo-items.ts';
import { awsError, BUCKET_ONLY, mock } from '../../support/cloudformation.ts';
import { startDeployer } from '../../support/in-process.ts';

const TABLE = 'noon-lockdown-prod-ledger';

async function start(stack) {
  const desk = await startDeployer({ stack });
  desk.removeFunctions();
  return desk;
}

const startDestroyed = (given) => start({ status: undefined, template: undefined, ...given });

/** Of each change set that has the table: whether it takes that in, and whether it protects it. */
const tableSteps = ({ executed }) =>
  executed.flatMap(({ ImportExistingResources, template: { Resources } }) =>
    Resources.Ledger
      ? [[ImportExistingResources, Resources.Ledger.Properties.DeletionProtectionEnabled]]
      : [],
  );

test('the plan names the kept table, and nothing is changed until the deploy is confirmed', async () => {
  const { command, stack } = await startDestroyed();
  const said = expect.stringContaining(`The kept table ${TABLE} comes back`);
  expect([await command('deploy', '--dry-run'), await command('deploy'), stack.status]).toEqual([
    { code: 0, said },
    { code: 'declined', said },
    undefined,
  ]);
});

test.each([
  ['no stack', {}],
  ['a stack with only its bucket', { status: 'UPDATE_ROLLBACK_COMPLETE', template: BUCKET_ONLY }],
  ['a change set that was never carried out', { status: 'REVIEW_IN_PROGRESS' }],
  [
    'a rollback that failed, and still lists the table',
    {
      status: 'UPDATE_ROLLBACK_FAILED',
      template: { Resources: { ...BUCKET_ONLY.Resources, Ledger: { Type: 'AWS::DynamoDB::Table' } } },
      end: { status: 'UPDATE_ROLLBACK_COMPLETE', template: BUCKET_ONLY },
    },
  ],
  ['a first deploy that rolled back', { status: 'ROLLBACK_COMPLETE', template: BUCKET_ONLY }],
  [
    'a destroy that is under way',
    { status: 'DELETE_IN_PROGRESS', template: BUCKET_ONLY, ahead: [{}, { status: undefined }] },
  ],
  [
    "an earlier release's empty stack",
    { status: 'CREATE_COMPLETE', template: { Resources: { Placeholder: { Type: 'AWS::X::Y' } } } },
  ],
])('after %s, the deploy takes the table in, and then protects it', async (_name, given) => {
  const { command, stack } = await startDestroyed(given);
  expect([(await command('deploy', '--yes')).code, tableSteps(stack)]).toEqual([
    0,
    [
      [true, undefined],
      [false, true],
    ],
  ]);
  expect(stack.template.Resources.Placeholder).toBeUndefined();
});

test('a table that is protected already takes one change', async () => {
  const { command, stack } = await startDestroyed();
  const Table = { ...LEDGER_TABLE, TableStatus: 'ACTIVE', DeletionProtectionEnabled: true };
  mock(DynamoDBClient).on(DescribeTableCommand).resolves({ Table });
  expect([(await command('deploy', '--yes')).code, tableSteps(stack)]).toEqual([0, [[true, true]]]);
});

test('a stack that has only the imported table gains a bucket, and never lets the table go', async () => {
  const Ledger = { Type: 'AWS::DynamoDB::Table', Properties: {} };
  const { command, stack } = await start({ status: 'IMPORT_COMPLETE', template: { Resources: { Ledger } } });
  expect([(await command('deploy', '--yes')).code, stack.executed.length, tableSteps(stack)]).toEqual([
    0,
    2,
    [
      [undefined, undefined],
      [undefined, true],
    ],
  ]);
});

test.each([
  [{ objection: `${TABLE} already exists in stack y` }, /in stack y[^]*out of the other stack/],
  [{ objection: 'It is not authorized to perform TagResource' }, /TagResource[^]*Allow the caller/],
])('an import that cannot be done stops the deploy, with cause and cure: %j', async (given, words) => {
  const { command, deploys } = await start({ template: BUCKET_ONLY, ...given });
  expect([await command('deploy', '--yes'), deploys.mock.calls]).toEqual([
    { code: 'deploy-failed', said: expect.stringMatching(words) },
    [],
  ]);
});

test('a caller who may not look at the table is told not to delete it', async () => {
  const { command, world } = await startDestroyed();
  world.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
  expect((await command('deploy', '--yes')).said).toMatch(
    /ResourceExistenceCheck[^]*Do not delete the ledger/,
  );
});

test.each([
  [{ KeySchema: [{ AttributeName: 'pk', KeyType: 'HASH' }] }, /its keys are pk \(S\), where[^]*--stage/],
  [{ GlobalSecondaryIndexes: undefined }, /no index trail[^]*mend that/],
  [{ TableStatus: 'DELETING' }, /is DELETING[^]*Wait/],
  [{ TableStatus: 'ARCHIVED' }, /is ARCHIVED[^]*KMS/],
])('a table that is unfit is refused in the plan: %j', async (difference, words) => {
  const { command } = await startDestroyed();
  const Table = { ...LEDGER_TABLE, TableStatus: 'ACTIVE', ...difference };
  mock(DynamoDBClient).on(DescribeTableCommand).resolves({ Table });
  expect(await command('deploy', '--dry-run')).toEqual({
    code: 'deploy-failed',
    said: expect.stringMatching(words),
  });
});

test.each([
  ['UPDATE_COMPLETE', 'deploy-failed', /has been deleted[^]*Restore it[^]*destroy[^]*setup/],
  ['UPDATE_IN_PROGRESS', 0, /This updates/],
])('with no table, a stack that lists it and is %s gives %s', async (status, code, words) => {
  const { command } = await startDeployer({ stack: { status } });
  mock(DynamoDBClient).on(DescribeTableCommand).rejects(awsError('ResourceNotFoundException', 'No table'));
  expect(await command('deploy', '--dry-run')).toEqual({ code, said: expect.stringMatching(words) });
});

test('a role with no right to the table still deploys', async () => {
  const { command, world, deploys } = await startDeployer();
  world.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
  expect([(await command('deploy', '--yes')).code, deploys.mock.calls.length]).toEqual([0, 1]);
});
