import { StackStatus } from '@aws-sdk/client-cloudformation';
import { describe, expect, test, vi } from 'vitest';
import { startWithStack, UPDATABLE } from '../support/cloudformation.ts';

const PLACE = 'eu-west-1 of the AWS account 123456789012';
const ROLE = 'arn:aws:iam::123456789012:role/cloudformation';
const NEVER_WHOLE = /^(REVIEW_IN_PROGRESS|CREATE_FAILED|ROLLBACK_(COMPLETE|FAILED))$/;
const ONLY_DELETABLE = /^(DELETE_FAILED|IMPORT_ROLLBACK_FAILED)$/;
const STATES = Object.values(StackStatus).filter((status) => status !== 'DELETE_COMPLETE');

/** What CloudFormation is doing ends well after a few looks. */
function inState(status) {
  const end = status.replace(/(_COMPLETE_CLEANUP)?_IN_PROGRESS/, '_COMPLETE');
  const isWorking = end !== status && status !== 'REVIEW_IN_PROGRESS';
  const last = isWorking ? end : status;
  const ledger = NEVER_WHOLE.test(last) ? undefined : 'CREATE_COMPLETE';
  const ahead = isWorking
    ? [{}, {}, last === 'DELETE_COMPLETE' ? { status: undefined, ledger: undefined } : { status: last }]
    : [];
  return { last, given: { status, ledger, ahead } };
}

describe.each(STATES)('a stack that is %s', (status) => {
  test('is left alone until a deploy is confirmed, which gets out or names the way', async () => {
    const { last, given } = inState(status);
    const { command, stack, metByServerless } = await startWithStack(given);
    await command('deploy');
    expect([stack.changes, stack.imports]).toEqual([[], []]);
    const { code, said } = await command('deploy', '--yes');
    if (ONLY_DELETABLE.test(last))
      expect([code, said, stack.changes, metByServerless]).toEqual([
        'deploy-failed',
        expect.stringMatching(new RegExp(`is ${status}[^]*noon-lockdown destroy`)),
        [],
        [],
      ]);
    else expect([code, metByServerless]).toEqual([0, [expect.stringMatching(UPDATABLE)]]);
    expect(stack.changes.some(([call]) => call === 'DeleteStack')).toBe(NEVER_WHOLE.test(last));
  });

  test('is removed by destroy', async () => {
    const { last, given } = inState(status);
    const { command, stack, deploys } = await startWithStack(given);
    deploys.mockImplementation(async () => {
      const isSeen = !stack.status.endsWith('IN_PROGRESS') && !NEVER_WHOLE.test(last);
      return isSeen && Boolean(Object.assign(stack, { status: undefined }));
    });
    expect([await command('destroy', '--yes'), stack.status]).toEqual([
      { code: 0, said: expect.stringContaining(`Removed noon-lockdown-prod from ${PLACE}`) },
      undefined,
    ]);
  });
});

test('Serverless may not skip the deploy that follows a rollback', async () => {
  const { command, deploys } = await startWithStack({
    status: 'UPDATE_ROLLBACK_COMPLETE',
    ledger: 'UPDATE_COMPLETE',
  });
  await command('deploy', '--yes');
  expect(deploys.mock.calls[0][0]).toContain('--force');
});

test("a removal that fails names the way past the stack's role", async () => {
  const { command, deploys } = await startWithStack({ status: 'UPDATE_COMPLETE', RoleARN: ROLE });
  deploys.mockResolvedValue(false);
  expect((await command('destroy', '--yes')).said).toMatch(/is gone[^]*delete-stack .* --role-arn ARN/);
});

test('a dry run names the state, and does not wait for it', async () => {
  const { command } = await startWithStack({ status: 'UPDATE_IN_PROGRESS', ledger: 'CREATE_COMPLETE' });
  expect((await command('deploy', '--dry-run')).said).toContain(
    'The stack is UPDATE_IN_PROGRESS. A deploy waits',
  );
});

test('a stack that someone finishes while the question waits is not deleted', async () => {
  const ahead = [{ status: 'UPDATE_COMPLETE', ledger: 'CREATE_COMPLETE' }];
  const { command, stack } = await startWithStack({ status: 'REVIEW_IN_PROGRESS', ahead });
  expect([await command('deploy', '--yes'), stack.changes]).toEqual([
    { code: 'deploy-failed', said: expect.stringContaining('someone else') },
    [],
  ]);
});

test('add deploys a policy that the functions already have, if its update was left unfinished', async () => {
  const given = { status: 'UPDATE_ROLLBACK_FAILED', ledger: 'CREATE_COMPLETE' };
  const { command, metByServerless, saveKey, file, shop } = await startWithStack(given);
  await command('add', file(saveKey(shop.key, 'shop.json')), '--yes');
  expect(metByServerless).toEqual(['UPDATE_ROLLBACK_COMPLETE']);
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
    const resources = [
      { LogicalResourceId: 'Bucket', ResourceStatus: 'DELETE_FAILED', ResourceStatusReason: 'It is held' },
      { LogicalResourceId: 'SweepRole', ResourceStatus: 'UPDATE_FAILED', ResourceStatusReason: 'It is held' },
      {
        LogicalResourceId: 'Topic',
        ResourceStatus: 'UPDATE_FAILED',
        ResourceStatusReason: 'Resource update cancelled',
      },
      { LogicalResourceId: 'Queue', ResourceStatus: 'UPDATE_COMPLETE' },
    ];
    const { command, deploys } = await startWithStack({ status, end: { status: end }, resources });
    deploys.mockResolvedValue(false);
    const line = `aws cloudformation ${call} --stack-name noon-lockdown-prod --region eu-west-1 --\\S*${flag}$`;
    expect(await command(name, '--yes')).toEqual({
      code: 'deploy-failed',
      said: expect.stringMatching(new RegExp(`is ${end}\\.\\n +\\w+: It is held\\n[^]*${line}`)),
    });
  },
);

test('every plan names the AWS account and the region', async () => {
  const { command, stack } = await startWithStack({ status: 'UPDATE_COMPLETE', ledger: 'CREATE_COMPLETE' });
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
    const desk = await startWithStack({ status: 'UPDATE_COMPLETE', ledger: 'CREATE_COMPLETE', ...given });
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

  test("a repair is made under the policy's role, and a removal under the stack's", async () => {
    const given = { status: 'UPDATE_ROLLBACK_FAILED', RoleARN: `${ROLE}-old` };
    const { command, stack, deploys } = await withRules(given, { deployRole: ROLE });
    await command('deploy', '--yes');
    await command('destroy', '--yes');
    expect([stack.changes, deploys.mock.calls.map(([, { policy }]) => policy.stack.deployRole)]).toEqual([
      [['ContinueUpdateRollback', ROLE]],
      [ROLE, `${ROLE}-old`],
    ]);
  });

  test("Serverless's own variables are called out", async () => {
    const { command } = await withRules({}, {});
    vi.stubEnv('AWS_PROD_PROFILE', 'other');
    for (const name of ['deploy', 'destroy'])
      expect((await command(name, '--dry-run')).said).toContain('WARNING: AWS_PROD_PROFILE is ignored');
  });
});
