// An open group on moto, whose Secrets Manager and DynamoDB owe nothing to our stand-ins.
import { appendFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DeleteTableCommand, DynamoDBClient, UpdateTableCommand } from '@aws-sdk/client-dynamodb';
import {
  DescribeSecretCommand,
  GetSecretValueCommand,
  SecretsManagerClient,
} from '@aws-sdk/client-secrets-manager';
import { expect, test, vi } from 'vitest';
import { runProgram } from '../support/command-line.ts';
import { ADDRESS, startOnMoto } from '../support/on-moto.ts';

vi.setConfig({ testTimeout: 600_000 });

const SELLERS = ['riyadh', 'jeddah', 'dubai'];

test('sellers join, outlast a deploy, leave, and are locked by a cold function with the table gone', async () => {
  const { cloud, command, succeed, addAccount, noon, home, env } = await startOnMoto();
  const { directory } = noon;
  const secrets = new SecretsManagerClient(cloud.config);
  const keysOf = (name) =>
    [...directory.find('channel', `${name}@p1234.idp.noon.partners`).keys].map(({ id }) => id);

  addAccount('owner', { isOwner: true });
  const flags = ['--email', 'a@example.com', '--allowed-ip', ADDRESS, '--yes'];
  await succeed(command, 'setup', '--key-file', 'owner.json', ...flags);
  const policy = join(home, 'lockdown.yml');
  appendFileSync(policy, `groups:\n  sellers: { secretPrefix: noon/sellers/, allowedIps: [${ADDRESS}] }\n`);
  await succeed(command, 'deploy', '--yes');

  for (const name of SELLERS)
    writeFileSync(join(home, `${name}.json`), JSON.stringify(directory.exchange(name, 'PRJ7001')));
  await succeed(command, 'add', ...SELLERS.map((name) => `${name}.json`), '--group', 'sellers', '--yes');
  const { SecretString } = await secrets.send(new GetSecretValueCommand({ SecretId: 'noon/sellers/riyadh' }));
  expect(JSON.parse(SecretString)).toMatchObject({ key_id: keysOf('riyadh')[1], project_code: 'PRJ7001' });

  await succeed(command, 'deploy', '--yes');
  rmSync(policy);
  const { accounts } = (await succeed(command, 'status', '--group', 'sellers', '--json')).json();
  expect(accounts.map(({ account }) => account)).toEqual(SELLERS.toSorted());

  await succeed(command, 'remove', 'dubai', '--keys', 'revoke', '--yes');
  const { DeletedDate } = await secrets.send(new DescribeSecretCommand({ SecretId: 'noon/sellers/dubai' }));
  expect([keysOf('dubai'), DeletedDate]).toEqual([[], expect.any(Date)]);

  const [tables, TableName] = [new DynamoDBClient(cloud.config), 'noon-lockdown-prod-ledger'];
  await tables.send(new UpdateTableCommand({ TableName, DeletionProtectionEnabled: false }));
  await tables.send(new DeleteTableCommand({ TableName }));
  cloud.functions.stop();
  const { stderr } = await runProgram(command, ['lock', 'riyadh', '--yes'], { cwd: home, env });
  expect([keysOf('riyadh').length, keysOf('jeddah').length], stderr).toEqual([0, 2]);
  expect([cloud.guard.refused, cloud.faults]).toEqual([[], []]);
});
