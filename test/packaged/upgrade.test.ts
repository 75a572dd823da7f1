// A stack that the real 1.5.0 has deployed, with the Serverless that it came with.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { CodeBucket } from '../../lib/aws/code-bucket.ts';
import { runProgram, scratchFolder, withoutNpmSettings } from '../support/command-line.ts';
import { ADDRESS, startOnMoto } from '../support/on-moto.ts';

vi.setConfig({ testTimeout: 900_000 });

const RELEASE = '33e7cd1';
const STACK = 'noon-lockdown-prod';
const { CDK_NAG, CI } = process.env;

/** In a clone, `npm ci` builds the command. */
async function buildRelease() {
  const folder = scratchFolder();
  const script = `git archive ${RELEASE} | tar -x -C "$0" && cd "$0" && npm ci --prefer-offline --no-audit`;
  const { code, stderr } = await runProgram('sh', ['-c', script, folder], { env: withoutNpmSettings() });
  expect(code, stderr).toBe(0);
  return join(folder, 'dist/noon-lockdown.js');
}

test.runIf(CDK_NAG || CI)('is updated in place, with its keys, its locks and its history', async () => {
  const [old, { cloud, command, succeed, addAccount, noon, home }] = await Promise.all([
    buildRelease(),
    startOnMoto(),
  ]);
  const [owner, shop] = [addAccount('owner', { isOwner: true }), addAccount('shop')];
  const flags = ['--allowed-ip', ADDRESS, '--yes'];
  await succeed('node', old, 'setup', '--key-file', 'owner.json', '--email', 'a@example.com', ...flags);
  await succeed('node', old, 'add', 'shop.json', ...flags);
  await succeed('node', old, 'lock', 'shop', '--yes');
  const whole = async () => ({
    keys: [...noon.directory.keys.keys()],
    history: (await succeed(command, 'history', 'shop', '--json')).json(),
    policy: readFileSync(join(home, 'lockdown.yml'), 'utf8'),
  });
  const [before, held] = [await cloud.stacks.named(STACK), await whole()];
  expect([before.template.Outputs.Version.Value, cloud.guard.programs]).toEqual([
    '1.5.0',
    expect.arrayContaining(['serverless.js']),
  ]);

  const { stderr } = await succeed(command, 'deploy', '--yes');
  const after = await cloud.stacks.named(STACK);
  expect(stderr).toMatch(/LOCKDOWN_VERSION 1\.5\.0 -> [^]*\n {2}- anyone may sns:Publish on FollowUpTopic/);
  // moto knows nothing of replacement. CDK's comparison has AWS's own list of the properties that force one.
  const { fullDiff } = createRequire(join(CDK_NAG, 'index.js'))('@aws-cdk/cloudformation-diff');
  const { resources, outputs } = fullDiff(before.template, after.template);
  const impacts = Object.entries(resources.changes).map(([id, { changeImpact }]) => `${id} ${changeImpact}`);
  expect(impacts).toContain('LockdownLambdaFunction WILL_UPDATE');
  expect([impacts.filter((impact) => !impact.endsWith('WILL_UPDATE')), outputs.logicalIds]).toEqual([
    ['LogGroup', 'LambdaFunction', 'Role', 'OnFailure'].map((id) => `Accounts${id} WILL_CREATE`),
    ['Version', 'AccountsFunctionArn', 'LedgerFormat'],
  ]);
  // moto stops listing a table whose settings have changed. The history shows that it is the same one.
  for (const { physicalIds } of [before, after]) physicalIds.delete('Ledger');
  const kept = new Map([...after.physicalIds].filter(([id]) => !id.startsWith('Accounts')));
  expect([after.id, kept, await whole()]).toEqual([before.id, before.physicalIds, held]);
  const bucket = new CodeBucket(cloud.settings, after.physicalIds.get('ServerlessDeploymentBucket'));
  expect((await bucket.keys()).length).toBe(7);

  expect((await succeed(command, 'deploy', '--yes')).stderr).toContain('No resource in AWS changes');
  await succeed(command, 'reissue', 'shop');
  expect([shop.account.keys.size, noon.directory.isLive(owner.key.key_id)]).toEqual([1, true]);
  await succeed(command, 'lock', 'shop', '--yes');
  expect(shop.account.keys.size).toBe(0);
});
