import { StackStatus } from '@aws-sdk/client-cloudformation';
import { LambdaClient } from '@aws-sdk/client-lambda';
import { describe, expect, test } from 'vitest';
import { withBucketAsParameter } from '../../../stack/template.ts';
import { awsError, mock } from '../../support/cloudformation.ts';
import { startDeployer } from '../../support/in-process.ts';

const PLACE = 'eu-west-1 of the AWS account 123456789012';
const ROLE = 'arn:aws:iam::123456789012:role/cloudformation';
const NEVER_WHOLE = /^(REVIEW_IN_PROGRESS|CREATE_FAILED|ROLLBACK_(COMPLETE|FAILED))$/;
const ONLY_DELETABLE = /^(DELETE_FAILED|IMPORT_ROLLBACK_FAILED)$/;
const STATES = Object.values(StackStatus).filter((status) => status !== 'DELETE_COMPLETE');

const startWithStack = (stack) => startDeployer({ stack });

/** What CloudFormation is doing ends well after a few looks. */
async function startIn(status) {
  const end = status.replace(/(_COMPLETE_CLEANUP)?_IN_PROGRESS/, '_COMPLETE');
  const isWorking = end !== status && status !== 'REVIEW_IN_PROGRESS';
  const last = isWorking ? end : status;
  const ahead = isWorking ? [{}, { status: last === 'DELETE_COMPLETE' ? undefined : last }] : [];
  const desk = await startWithStack({ status, ahead });
  if (NEVER_WHOLE.test(last)) desk.removeFunctions();
  return { ...desk, last };
}

describe.each(STATES)('a stack that is %s', (status) => {
  test('is left alone until a deploy is confirmed, which gets out or names the way', async () => {
    const { command, stack, deploys, last } = await startIn(status);
    await command('deploy');
    expect([stack.changes, stack.changeSets.size, stack.objects.size]).toEqual([[], 0, 0]);
    const { code, said } = await command('deploy', '--yes');
    if (ONLY_DELETABLE.test(last))
      expect([code, said, stack.changes, stack.executed]).toEqual([
        'deploy-failed',
        expect.stringMatching(new RegExp(`is ${status}[^]*noon-lockdown destroy`)),
        [],
        [],
      ]);
    else expect([code, deploys.mock.calls.length, stack.status], said).toEqual([0, 1, 'UPDATE_COMPLETE']);
    expect(stack.changes.some(([call]) => call === 'DeleteStack')).toBe(NEVER_WHOLE.test(last));
  });

  test('is removed by destroy', async () => {
    const { command, stack } = await startIn(status);
    stack.objects.set('serverless/old.zip', '');
    expect([await command('destroy', '--yes'), stack.status]).toEqual([
      { code: 0, said: expect.stringContaining(`Removed noon-lockdown-prod from ${PLACE}`) },
      undefined,
    ]);
  });
});

test("a removal that fails names the way past the stack's role", async () => {
  const { command, stack } = await startWithStack({ RoleARN: ROLE });
  stack.DeleteStack = () =>
    Promise.reject(awsError('ValidationError', `Role ${ROLE} is invalid or cannot be assumed`));
  expect((await command('destroy', '--yes')).said).toMatch(/is gone[^]*delete-stack .* --role-arn ARN/);
});

test('a bucket that was deleted by hand has two ways out, and does not stop destroy', async () => {
  const { command } = await startWithStack({ isBucketGone: true });
  expect((await command('deploy', '--yes')).said).toMatch(
    /bucket .* has been deleted[^]*of that name[^]*destroy/,
  );
  expect((await command('destroy', '--yes')).code).toBe(0);
});

test('a function that was deleted by hand is not passed over, though the template is the same', async () => {
  const { command } = await startWithStack();
  await command('deploy', '--yes');
  mock(LambdaClient).rejects(awsError('ResourceNotFoundException', 'Function not found'));
  expect(await command('deploy', '--yes')).toEqual({
    code: 'deploy-failed',
    said: expect.stringMatching(/function .* has been deleted[^]*destroy/),
  });
});

test('a template that cannot be read is not taken for an empty one', async () => {
  const { command, stack } = await startIn('UPDATE_COMPLETE');
  stack.GetTemplate = () => ({ TemplateBody: 'Resources:\n  Ledger: {}' });
  expect([(await command('deploy', '--yes')).said, stack.executed]).toEqual([
    expect.stringContaining('not JSON'),
    [],
  ]);
});

test("a pipeline's first deploy that has failed is left to it", async () => {
  const { command, stack } = await startIn('ROLLBACK_COMPLETE');
  stack.template = withBucketAsParameter(stack.template);
  expect([(await command('deploy', '--yes')).said, stack.changes]).toEqual([
    expect.stringContaining('only its pipeline'),
    [],
  ]);
});

test('a dry run names the state, and does not wait for it', async () => {
  const { command } = await startWithStack({ status: 'UPDATE_IN_PROGRESS' });
  expect((await command('deploy', '--dry-run')).said).toContain(
    'The stack is UPDATE_IN_PROGRESS. A deploy waits',
  );
});

test('a stack that someone finishes while the question waits is not deleted', async () => {
  const { command, stack } = await startIn('REVIEW_IN_PROGRESS');
  stack.ahead = [{ status: 'UPDATE_COMPLETE' }];
  expect([(await command('deploy', '--yes')).said, stack.changes]).toEqual([
    expect.stringContaining('someone else'),
    [],
  ]);
});

test('add deploys a policy that the functions already have, if its update was left unfinished', async () => {
  const { command, stack, saveKey, file, shop } = await startWithStack({ status: 'UPDATE_ROLLBACK_FAILED' });
  await command('add', file(saveKey(shop.key, 'shop.json')), '--yes');
  expect([stack.changes.length, stack.status]).toEqual([1, 'UPDATE_COMPLETE']);
});

test.each([
  [
    'deploy',
    'UPDATE_ROLLBACK_FAILED',
    'UPDATE_ROLLBACK_FAILED',
    'continue-update-rollback',
    'to-skip SweepRole',
  ],
  ['deploy', 'ROLLBACK_FAILED', 'DELETE_FAILED', 'delete-stack', 'retain-resources Bucket'],
  ['destroy', 'DELETE_FAILED', 'DELETE_FAILED', 'delete-stack', 'retain-resources Bucket'],
])(
  'when %s fails again from %s, it gives the cause and the exact command',
  async (name, status, end, call, flag) => {
    const reports = [
      [flag.split(' ')[1], end.replace('_ROLLBACK', ''), 'It is held'],
      ['Topic', 'UPDATE_FAILED', 'Resource update cancelled'],
      ['Queue', 'UPDATE_FAILED', 'It is held for a moment'],
      ['Queue', 'UPDATE_COMPLETE'],
    ];
    const { command, stack } = await startIn(status);
    Object.assign(stack, { end: { status: end }, reports });
    const line = `aws cloudformation ${call} --stack-name noon-lockdown-prod --region eu-west-1 --\\S*${flag}$`;
    expect(await command(name, '--yes')).toEqual({
      code: 'deploy-failed',
      said: expect.stringMatching(new RegExp(`is ${end}\\.\\n +\\w+: It is held\\n[^]*${line}`)),
    });
  },
);

test('every plan names the AWS account and the region', async () => {
  const { command, stack } = await startWithStack();
  for (const line of [
    'deploy',
    'destroy',
    'remove shop --keys leave',
    'lock shop',
    'lock shop --dry-run',
    'sweep --dry-run',
  ])
    expect((await command(...line.split(' '))).said, line).toContain(PLACE);
  for (const name of ['deploy', 'destroy'])
    expect((await command(name, '--dry-run', '--json')).said).toContain('"awsAccount": "123456789012"');
  stack.status = undefined;
  for (const line of ['destroy', 'status --stage other'])
    expect((await command(...line.split(' '))).said).toMatch(new RegExp(`There is no .* in ${PLACE}`));
});

describe("a company's rules", () => {
  const withRules = async (given, rules) => {
    const desk = await startWithStack(given);
    desk.edit('# Ours', `stack: ${JSON.stringify(rules)}`);
    return desk;
  };
  const Tags = ['STAGE', 'Team', 'aws:cloudformation:x'].map((Key) => ({ Key, Value: 'a' }));

  test.each([
    [{ Tags }, {}, ['takes the tags Team off']],
    [{ Tags, RoleARN: ROLE }, { tags: { Team: 'b' }, deployRole: ROLE }, []],
    [{ RoleARN: ROLE }, {}, [`goes on using the role ${ROLE}`]],
    [{}, { permissionsBoundary: 'arn:aws:iam::aws:policy/PowerUserAccess' }, ['doctor --probe']],
  ])('a stack with %j and the settings %j are warned of %j', async (given, rules, warnings) => {
    const { command } = await withRules(given, rules);
    expect((await command('deploy', '--dry-run')).said.match(/WARNING.*/g) ?? []).toEqual(
      warnings.map((words) => expect.stringContaining(words)),
    );
  });

  test("a repair and a change are made under the policy's role, and a removal under the stack's", async () => {
    const given = { status: 'UPDATE_ROLLBACK_FAILED', RoleARN: `${ROLE}-old` };
    const { command, stack } = await withRules(given, { deployRole: ROLE });
    await command('deploy', '--yes');
    stack.RoleARN = `${ROLE}-new`;
    await command('destroy', '--yes');
    expect([stack.changes, stack.executed.map(({ RoleARN }) => RoleARN)]).toEqual([
      [
        ['ContinueUpdateRollback', ROLE],
        ['DeleteStack', `${ROLE}-new`],
      ],
      [ROLE],
    ]);
  });

  test.each([
    [{ Team: 'a' }, { STAGE: 'prod', Team: 'a' }],
    [{ Stage: 'live' }, { Stage: 'live' }],
  ])('the tags %j give the stack %j', async (tags, all) => {
    const { command, stack } = await withRules({}, { tags });
    await command('deploy', '--yes');
    expect(Object.fromEntries(stack.Tags.map(({ Key, Value }) => [Key, Value]))).toEqual(all);
  });
});
