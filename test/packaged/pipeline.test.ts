// The recipes for pipelines, and the steps that docs/pipelines.md gives for the keys.
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { expect, test, vi } from 'vitest';
import { CodeBucket } from '../../lib/aws/code-bucket.ts';
import { runProgram } from '../support/command-line.ts';
import { ADDRESS, startOnMoto } from '../support/on-moto.ts';

vi.setConfig({ testTimeout: 900_000 });

const { REAL_AWS_CLI, CDK_NAG, CI } = process.env;
const RECIPE = resolve('recipes/pipeline/cloudformation.sh');

test.runIf((REAL_AWS_CLI && CDK_NAG) || CI)(
  'a stack that the AWS CLI has deployed takes keys, and locks',
  async () => {
    const { cloud, command, succeed, addAccount, noon, home, env } = await startOnMoto();
    Object.assign(env, { BUCKET: 'our-code', PATH: `${dirname(REAL_AWS_CLI)}${delimiter}${env.PATH}` });
    const [owner, shop] = [addAccount('owner', { isOwner: true }), addAccount('shop')];
    await succeed(
      command,
      'init',
      '--key-file',
      'owner.json',
      '--allowed-ip',
      ADDRESS,
      '--email',
      'a@example.com',
    );
    await succeed('aws', 's3', 'mb', 's3://our-code');
    await succeed(RECIPE);
    const [, setup] = /^noon-lockdown (setup .*?) *(#.*)?$/m.exec(readFileSync('docs/pipelines.md', 'utf8'));
    expect((await succeed(command, ...setup.split(' '), '--json')).json()).toMatchObject({ ready: true });

    const add = ['add', 'shop.json', '--allowed-ip', ADDRESS];
    expect((await runProgram(command, [...add, '--yes'], { cwd: home, env })).stderr).toContain(
      'only its pipeline',
    );
    await succeed(command, ...add, '--policy-only');
    expect((await succeed(command, 'deploy', '--dry-run')).stderr).toMatch(
      /\+ SweepRole may .*noon\/shops\/shop-/,
    );
    await succeed(RECIPE);
    await succeed(command, ...add);
    expect((await succeed(command, 'deploy', '--dry-run')).stderr).toContain('No resource in AWS changes');

    await succeed(command, 'lock', 'shop', '--yes');
    expect([shop.account.keys.size, noon.directory.isLive(owner.key.key_id)]).toEqual([0, true]);

    // Where the function cannot answer, the policy is read from the pipeline's bucket.
    cloud.isDenied = ({ service }) => service === 'lambda';
    expect((await succeed(command, 'policy')).stdout).toContain(shop.account.channelIdentifier);
    cloud.isDenied = () => false;

    cpSync('recipes/pipeline/cdk.mjs', join(home, 'cdk.mjs'));
    symlinkSync(join(CDK_NAG, 'node_modules'), join(home, 'node_modules'));
    await succeed('env', 'CDK_OUTDIR=cdk.out', 'node', 'cdk.mjs');
    const resourcesIn = (path) => JSON.parse(readFileSync(join(home, path), 'utf8')).Resources;
    const ours = JSON.stringify(resourcesIn('build/template.json')).replaceAll(
      '{"Ref":"CodeBucket"}',
      '"our-code"',
    );
    expect(resourcesIn('cdk.out/noon-lockdown-prod.template.json')).toEqual(JSON.parse(ours));

    await succeed(command, 'destroy', '--yes');
    expect([
      await cloud.stacks.all(),
      (await new CodeBucket(cloud.settings, 'our-code').keys()).length,
    ]).toEqual([[], 14]);
  },
);
