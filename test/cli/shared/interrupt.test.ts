import { expect, test } from 'vitest';
import { RESPONDER_SECRET, seller } from '../../../drill/businesses.ts';
import { BUILT_COMMAND, runProgram, startDesk } from '../../support/command-line.ts';

const ROW = `responder:${RESPONDER_SECRET}`;

async function start() {
  const { world, shop, saveKey, env, cwd } = await startDesk({ business: seller });
  const args = [BUILT_COMMAND, 'enroll', '--responder', '--key-file', saveKey(shop.key)];
  return {
    world,
    ledger: world.deployed.ports.ledger,
    enroll: (onStart) => runProgram(process.execPath, args, { env, cwd }, onStart),
  };
}

test('Ctrl-C while a key is being made lets that end, so the next run has no lease to wait for', async () => {
  const { world, ledger, enroll } = await start();
  const { code, stderr } = await enroll(
    (child) => (world.noon.afterCall = ({ name }) => name === 'create' && child.kill('SIGINT')),
  );
  const { lease, key } = await ledger.read(ROW);
  expect([code, stderr, lease, key.id]).toEqual([
    130,
    expect.stringContaining('Finishing the key in hand'),
    undefined,
    world.keyInSecret(RESPONDER_SECRET).key_id,
  ]);
});

test('a command that must wait for a lease says so', async () => {
  const { ledger, enroll } = await start();
  const held = await ledger.write({
    ...(await ledger.read(ROW)),
    lease: { holder: 'killed', until: Date.now() + 90_000 },
  });
  const release = (text) =>
    String(text).includes('Waiting for it') && ledger.write({ ...held, lease: undefined });
  expect(await enroll((child) => child.stderr.on('data', release))).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('90 seconds at most'),
  });
});
