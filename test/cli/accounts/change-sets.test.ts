import { createHash } from 'node:crypto';
import { GetFunctionCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { addShop } from '../../../drill/businesses.ts';
import { withBucketAsParameter } from '../../../stack/template.ts';
import { awsError } from '../../support/cloudformation.ts';
import { startDeployer } from '../../support/in-process.ts';

const CAPPED = `Resource handler returned message: "'MemorySize' value failed to satisfy constraint: Member must have value less than or equal to 512 (Service: Lambda, Status Code: 400)"`;

const keysIn = ({ Resources }) =>
  Object.values(Resources).flatMap(({ Properties }) => Properties.Code?.S3Key ?? []);

describe('the plan', () => {
  test("of an upgrade names each resource that changes, and each right, though the policy's the same", async () => {
    const { command, stack } = await startDeployer();
    const { SweepRole, ReissueRole, LockdownLambdaFunction } = stack.template.Resources;
    const statementsOf = (role) => role.Properties.Policies[0].PolicyDocument.Statement;
    statementsOf(SweepRole).push({
      Effect: 'Allow',
      Action: ['s3:GetObject', 's3:PutObject'],
      Resource: '*',
    });
    statementsOf(ReissueRole)[1].Action.pop();
    LockdownLambdaFunction.Properties.Timeout = 30;
    stack.template.Resources.Old = { Type: 'AWS::SQS::Queue' };
    delete stack.template.Resources.SweepFromRules;
    const { said } = await command('deploy', '--dry-run');
    expect(said.match(/^ {2}.*/gm)).toEqual(
      [
        '  ~ LockdownLambdaFunction (Lambda::Function): its zip; Timeout 30 -> 900',
        ...['Reissue', 'Sweep', 'Accounts', 'Channels', 'Restart'].map(
          (name) => `  ~ ${name}LambdaFunction (Lambda::Function): its zip`,
        ),
        '  ~ ReissueRole (IAM::Role): rights',
        '  ~ SweepRole (IAM::Role): rights',
        '  - Old (SQS::Queue)',
        '  + SweepFromRules (Lambda::Permission)',
        '  + ReissueRole may dynamodb:BatchWriteItem on Ledger',
        '  + events.amazonaws.com may lambda:InvokeFunction on SweepLambdaFunction, if SourceArn events:rule/noon-lockdown-prod-sweep-*',
        '  - SweepRole may s3:GetObject, s3:PutObject on *',
      ].toSorted((a, b) => said.indexOf(a) - said.indexOf(b)),
    );
    const { said: all } = await command('deploy', '--dry-run', '--json');
    expect(JSON.parse(all.slice(all.indexOf('\n{'))).inAws.gained).toContainEqual({
      who: 'ReissueRole',
      effect: 'Allow',
      action: 'dynamodb:BatchWriteItem',
      resource: 'Ledger',
    });
  });

  test('shows who comes to reach a secret, and who no longer does', async () => {
    const { command, edit } = await startDeployer();
    edit('noon/shops/outlet', 'noon/shops/other');
    const { said } = await command('deploy', '--dry-run');
    for (const [sign, name] of [
      ['\\+', 'other'],
      ['-', 'outlet'],
    ]) {
      expect(said).toMatch(
        new RegExp(`${sign} SweepRole may .*GetSecretValue.* on secretsmanager:secret:noon/shops/${name}-`),
      );
      expect(said).not.toMatch(new RegExp(`${sign} LockdownRole may .*GetSecretValue`));
    }
  });

  test('of a deploy that was just made is empty, and so is that deploy', async () => {
    const { command, stack } = await startDeployer();
    await command('deploy', '--yes');
    expect([await command('deploy', '--yes'), stack.executed.length, stack.changeSets.size]).toEqual([
      { code: 0, said: expect.stringContaining('No resource in AWS changes') },
      1,
      0,
    ]);
  });

  test('warns of 290 accounts in one line', async () => {
    const { command, edit } = await startDeployer();
    const entry = (_, index) =>
      `  s${index}: { userCode: U${index}, secret: noon/shops/s${index}, allowedIps: anywhere, expiresAfterDays: 30 }\n`;
    edit('\naccounts:\n', `\naccounts:\n${Array.from({ length: 290 }, entry).join('')}`);
    const { said } = await command('deploy', '--dry-run');
    for (const words of ['will have NO IP lock', 'has capital letters'])
      expect(said.split('\n').filter((line) => line.includes(words))).toEqual([
        expect.stringMatching(/Likewise s1, .* and 284 more\.$/),
      ]);
  });

  test('does not hide, among many triggers, the one that takes every shop down', async () => {
    const { command, edit } = await startDeployer();
    const trigger = (_, index) =>
      `  - { alarm: a${index}, accounts: [shop${index === 8 ? ', outlet' : ''}], mode: enforce }\n`;
    edit('\ntriggers:\n', `\ntriggers:\n${Array.from({ length: 10 }, trigger).join('')}`);
    expect((await command('deploy', '--dry-run')).said.match(/WARNING.*/g)).toEqual([
      expect.stringMatching(/10 triggers .* take down 2 accounts, and one of them alone 2: shop, outlet/),
    ]);
  });

  test('needs no right to the stack for a dry run, and a deploy does', async () => {
    const { command, cloud } = await startDeployer();
    cloud.beforeCall = () => Promise.reject(awsError('AccessDenied', 'No'));
    expect([await command('deploy', '--dry-run'), (await command('deploy', '--yes')).code]).toEqual([
      { code: 0, said: expect.stringContaining('Could not see what changes in AWS') },
      'aws-failed',
    ]);
  });
});

describe('a deploy', () => {
  test('shows its progress, and names what failed and why', async () => {
    const { command, deploys, stack } = await startDeployer();
    stack.report('Earlier', 'UPDATE_FAILED', 'An old story');
    deploys.mockResolvedValueOnce('The subnet does not exist');
    const { code, said } = await command('deploy', '--yes');
    expect([code, said.slice(said.indexOf('The deploy failed'))]).toEqual([
      'deploy-failed',
      'The deploy failed, and the stack noon-lockdown-prod is UPDATE_ROLLBACK_COMPLETE.\n  LockdownLambdaFunction: The subnet does not exist\nMend that, and run the same command again.',
    ]);
    expect((await command('deploy', '--yes')).said).toContain('  LockdownLogGroup: UPDATE_COMPLETE');
  });

  test('that another has replaced at once does not pass for an account that is guarded', async () => {
    const { command, deploys, world, file, saveKey } = await startDeployer();
    deploys.mockResolvedValueOnce(true);
    expect(await command('add', file(saveKey(addShop(world, 'souq').key, 'souq.json')), '--yes')).toEqual({
      code: 'bad-policy',
      said: expect.stringContaining('NOT guarded: souq'),
    });
  });

  test('names the resource that failed validation', async () => {
    const validations = [{ LogicalResourceId: 'SweepLogGroup', ValidationStatusReason: 'It already exists' }];
    const { command, stack } = await startDeployer({
      stack: { objection: 'ResourceExistenceCheck', validations },
    });
    expect([(await command('deploy', '--yes')).said, stack.changeSets.size]).toEqual([
      expect.stringMatching(/SweepLogGroup: It already exists[^]*outside the stack/),
      0,
    ]);
  });

  test('does not take the status of the change before for its own', async () => {
    const { command, deploys, stack, cloud } = await startDeployer();
    deploys.mockResolvedValueOnce(false);
    const execute = stack.ExecuteChangeSet;
    // CloudFormation has taken the call, and two looks do not show it yet.
    stack.ExecuteChangeSet = (input) => {
      let looks = 0;
      cloud.beforeCall = (call) => call === 'DescribeStacks' && ++looks === 3 && execute.call(stack, input);
    };
    expect((await command('deploy', '--yes')).code).toBe('deploy-failed');
  });

  test.each([
    ['the answer to its start', 'ExecuteChangeSet', new Error('socket hang up')],
    ['its credentials on the way', 'DescribeStackEvents', awsError('ExpiredToken', 'It has expired')],
  ])('that loses %s does not say that nothing was deployed', async (_name, call, error) => {
    const { command, stack } = await startDeployer();
    const answer = stack[call];
    stack[call] = async (input) => {
      const answered = await answer.call(stack, input);
      if (stack.executed.length === 0) return answered;
      stack[call] = answer;
      throw error;
    };
    expect(await command('deploy', '--yes')).toEqual({
      code: 'aws-failed',
      said: expect.not.stringContaining('Nothing was deployed'),
    });
    expect((await command('deploy', '--yes')).code).toBe(0);
  });

  test('leaves in the bucket only what the stack uses, and after a failure what it may roll back to', async () => {
    const { command, edit, stack, deploys } = await startDeployer();
    stack.objects.set('serverless/noon-lockdown/prod/1/lockdown.zip', '');
    for (const days of [10, 20, 10, 30]) {
      edit(/(noon\/shops\/shop)(\n +rotateAfterDays.*)?/g, `$1\n    rotateAfterDays: ${days}`);
      const earlier = keysIn(stack.template).filter((key) => stack.objects.has(key));
      deploys.mockResolvedValueOnce(false);
      await command('deploy', '--yes');
      expect([...stack.objects.keys()]).toEqual(expect.arrayContaining(earlier));
      await command('deploy', '--yes');
      expect([...stack.objects.keys()].filter((key) => key.endsWith('.zip'))).toEqual(keysIn(stack.template));
      expect(stack.objects.size).toBeLessThan(7);
    }
  });

  test('puts back code that was changed behind the stack, each time', async () => {
    const { command, stack } = await startDeployer();
    await command('deploy', '--yes');
    let isAltered;
    const { send } = LambdaClient.prototype;
    const spy = vi.spyOn(LambdaClient.prototype, 'send').mockImplementation(async function (call) {
      if (!(call instanceof GetFunctionCommand)) return send.call(this, call);
      const name = call.input.FunctionName.split('-').at(-1);
      const zip = stack.objects.get(keysIn(stack.template).find((key) => key.includes(name)));
      const running = isAltered && name === 'sweep' ? 'other' : zip;
      return { Configuration: { CodeSha256: createHash('sha256').update(running).digest('base64') } };
    });
    onTestFinished(() => spy.mockRestore());
    for (isAltered of [false, true, false, true, true])
      expect((await command('deploy', '--yes')).said.match(/^ {2}~ \w+/gm)).toEqual(
        isAltered ? ['  ~ SweepLambdaFunction'] : null,
      );
  });

  test.each([
    ['me-west-1', 'amazonaws.com'],
    ['cn-north-1', 'amazonaws.com.cn'],
    ['eusc-de-east-1', 'amazonaws.eu'],
    ['us-gov-west-1', 'amazonaws.com'],
  ])('to %s gives CloudFormation an address there', async (region, domain) => {
    const { command, stack } = await startDeployer();
    expect([
      (await command('deploy', '--yes', '--region', region)).code,
      stack.executed[0].TemplateURL,
    ]).toEqual([0, expect.stringContaining(`https://s3.${region}.${domain}/noon-lockdown-prod/template-`)]);
  });
});

describe('an AWS account that caps memory', () => {
  async function start(options) {
    const desk = await startDeployer(options);
    const deploy = desk.deploys.getMockImplementation();
    desk.deploys.mockImplementation(async (policy) => {
      const sizes = Object.values(desk.stack.template.Resources).map(
        ({ Properties }) => Properties.MemorySize ?? 0,
      );
      return Math.max(...sizes) > 512 ? CAPPED : deploy(policy);
    });
    return desk;
  }

  test('is met by setup, which notes it in the policy', async () => {
    const { command, text, file, saveKey, responderKey, world } = await start({ isDeployed: false });
    const { code, said } = await command('setup', '--key-file', file(saveKey(responderKey)), '--yes');
    expect([code, text(), world.deployed.policy.stack.memoryMb], said).toEqual([
      0,
      expect.stringMatching(/^stack:\n {2}memoryMb: 512$/m),
      512,
    ]);
  });

  test('has deploy name the setting', async () => {
    const { command, edit } = await start();
    expect((await command('deploy', '--yes')).said).toContain('Set stack.memoryMb to 512');
    edit('# Ours', 'stack: { memoryMb: 512 }');
    expect((await command('deploy', '--yes')).code).toBe(0);
  });
});

describe.each([
  ["under the stage's name", (stack) => (stack.template = withBucketAsParameter(stack.template))],
  ['under another name', (stack) => Object.assign(stack, { status: undefined, template: undefined })],
])('a stack that a pipeline deployed %s', (_name, arrange) => {
  test('is changed by no command, and still takes keys', async () => {
    const { command, stack, text, file, saveKey, world, shop, outlet } = await startDeployer();
    arrange(stack);
    const before = text();
    const newcomer = file(saveKey(addShop(world, 'souq').key, 'souq.json'));
    for (const args of [['deploy'], ['add', newcomer], ['remove', 'outlet', '--keys', 'revoke']])
      expect(await command(...args, '--yes')).toEqual({
        code: 'bad-usage',
        said: expect.stringContaining('only its pipeline changes it'),
      });
    expect([text(), stack.executed, outlet.account.keys.size]).toEqual([before, [], 1]);
    expect((await command('add', file(saveKey(shop.key)), '--yes')).code).toBe(0);
    expect(await command('deploy', '--dry-run')).toEqual({
      code: 0,
      said: expect.not.stringMatching(/Bucket|kept table|refused/),
    });
  });
});
