import { DynamoDBClient, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { expect, test } from 'vitest';
import { createLedgerTable } from '../../../drill/aws/create-table.ts';
import { AwsFault } from '../../../drill/aws/wire.ts';
import { RESPONDER_SECRET, seller } from '../../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../../drill/noon/simulator.ts';
import { awsError } from '../../support/cloudformation.ts';
import { startDeployer } from '../../support/in-process.ts';
import { backUp } from '../../support/table.ts';

async function start({ isOurs = true, isIpLocked = false, ...options } = {}) {
  const desk = await startDeployer({
    business: seller,
    arrange: ({ policy }) => isIpLocked || delete policy.responder.egressIps,
    ...options,
  });
  const { command, world, shop } = desk;
  if (isOurs) {
    world.noon.directory.removeKey(desk.responderKey.key_id);
    await command('enroll', '--responder', '--key-file', desk.file(desk.saveKey(shop.key)));
  }
  await world.invoke('sweep', {});
  return Object.assign(desk, {
    responderKeyId: world.keyInSecret(RESPONDER_SECRET).key_id,
    keyIds: () => [...shop.account.keys].map(({ id }) => id),
  });
}

test.each([
  ['', {}],
  [', though it works only from the functions', { isIpLocked: true }],
  [', though its session dies with it', { switches: { sessionOutlivesKey: false } }],
])("destroy revokes the responder's key that we made, and no other%s", async (_name, options) => {
  const { command, keyIds, responderKeyId, shop } = await start(options);
  expect([await command('destroy', '--dry-run'), (await command('destroy')).code, keyIds().length]).toEqual([
    { code: 0, said: expect.stringContaining(`It revokes the responder's 1 key: ${responderKeyId}`) },
    'declined',
    2,
  ]);
  expect([await command('destroy', '--yes'), keyIds()]).toEqual([
    { code: 0, said: expect.stringContaining("revoked the responder's 1 key") },
    [shop.key.key_id],
  ]);
});

test('a key that a person brought is kept, and named', async () => {
  const { command, keyIds } = await start({ isOurs: false });
  expect([await command('destroy', '--yes'), keyIds().length]).toEqual([
    {
      code: 0,
      said: expect.stringContaining("The responder's key in noon/responder, which something else may hold"),
    },
    2,
  ]);
});

test.each([
  ['uses it too', undefined, 2],
  ['cannot be asked', 'AccessDeniedException', 2],
  ['does not exist', 'ResourceNotFoundException', 1],
])("another stage's key goes only if prod has no use for it: prod %s", async (_name, refusal, keysLeft) => {
  const { command, world, keyIds, cloud } = await start();
  const { aws } = world;
  cloud.stack('noon-lockdown-staging').status = 'CREATE_COMPLETE';
  if (refusal === 'AccessDeniedException')
    cloud.beforeCall = (_call, { StackName }) =>
      StackName.endsWith('prod') && Promise.reject(awsError(refusal, 'No'));
  const TableName = 'noon-lockdown-staging-ledger';
  await createLedgerTable(TableName, aws.settings);
  for (const Item of await backUp(aws))
    await new DynamoDBClient(aws.settings).send(new PutItemCommand({ TableName, Item }));
  const { invoke } = aws;
  aws.invoke = (name, event) =>
    refusal && name.includes('prod')
      ? Promise.reject(new AwsFault(refusal, 'No', refusal.startsWith('Access') ? 403 : 404))
      : invoke(name.replace('staging', 'prod'), event);
  expect([(await command('destroy', '--stage', 'staging', '--yes')).code, keyIds().length]).toEqual([
    0,
    keysLeft,
  ]);
});

test('a removal that fails leaves a kill switch that works', async () => {
  const { command, stack } = await start();
  stack.end = { status: 'DELETE_FAILED' };
  expect([(await command('destroy', '--yes')).code, (await command('lock', 'shop', '--yes')).code]).toEqual([
    'deploy-failed',
    0,
  ]);
});

test('it fails, and names the key, if Noon has not shown it gone', async () => {
  const { command, world, responderKeyId } = await start();
  world.noon.fault = ({ name }) => (name === 'remove' ? { ...BAD_GATEWAY, status: 400 } : undefined);
  expect(await command('destroy', '--yes')).toEqual({
    code: 1,
    said: expect.stringContaining(`NOT known to be revoked, and a project owner's: ${responderKeyId}`),
  });
});

test('one that was cut short, or that an earlier release made, is finished by the next', async () => {
  const { command, stack, world, keyIds, shop } = await start();
  stack.status = undefined;
  world.aws.invoke = () => Promise.reject(new AwsFault('ResourceNotFoundException', 'No function', 404));
  expect([(await command('destroy')).code, keyIds().length]).toEqual(['declined', 2]);
  expect([(await command('destroy', '--yes')).code, keyIds()]).toEqual([0, [shop.key.key_id]]);
  expect((await command('destroy', '--yes')).said).toContain('There is no stack');
});

test('a stack that comes back gets a new responder from setup, and does not trust the old', async () => {
  const { command, world, file, keyIds, responderKeyId } = await start();
  await command('destroy', '--yes');
  expect((await command('setup', '--key-file', file('key.json'), '--yes')).code).toBe(0);
  const { key_id: keyId } = world.keyInSecret(RESPONDER_SECRET);
  expect([keyId === responderKeyId, keyIds().includes(keyId), keyIds().length]).toEqual([false, true, 2]);
});
