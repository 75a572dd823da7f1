import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { FUNCTION_NAMES } from '../../lib/aws/stack-names.ts';
import { Cloud } from '../rigs/cloud/cloud.ts';
import { runProgram, scratchFolder } from '../support/command-line.ts';

test('plain `npm run package` writes the template and the functions to .serverless/', async () => {
  rmSync('.serverless', { recursive: true, force: true });
  const { code, stderr } = await runProgram('npm', ['run', 'package']);
  const files = ['cloudformation-template-update-stack.json', ...FUNCTION_NAMES.map((name) => `${name}.zip`)];
  expect([code, files.filter((file) => !existsSync(`.serverless/${file}`))], stderr).toEqual([0, []]);
});

test("`npm run deploy` deploys as the command does, with Serverless's name for the profile's flag", async () => {
  const folder = scratchFolder();
  const cloud = await Cloud.start();
  onTestFinished(() => cloud.close());
  const policy = `noon: { baseUrl: 'https://127.0.0.1:9' }\nresponder: { secret: r }\naccounts: { shop: { userCode: u } }`;
  writeFileSync(`${folder}/staging.yml`, policy);
  writeFileSync(`${folder}/keys`, '[ops]\naws_access_key_id = ops\naws_secret_access_key = s\n');
  const signers = new Set();
  cloud.isDenied = ({ action, headers }) =>
    void (action === 'ExecuteChangeSet' && signers.add(/=(\w+)/.exec(headers.authorization)[1]));
  const env = {
    ...cloud.environment,
    PATH: process.env.PATH,
    HOME: folder,
    LOCKDOWN_POLICY: `${folder}/staging.yml`,
    AWS_SHARED_CREDENTIALS_FILE: `${folder}/keys`,
    npm_config_update_notifier: 'false',
  };
  const line = /npm (run deploy -- --stage.*)/.exec(readFileSync('docs/deploy.md', 'utf8'))[1];
  const { code, stderr } = await runProgram('npm', line.split(' '), { env });
  expect([code, [...signers], cloud.guard.refused], stderr).toEqual([0, ['ops'], []]);
  expect((await cloud.stacks.named('noon-lockdown-staging')).template.Resources).toHaveProperty('Ledger');
});
