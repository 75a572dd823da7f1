import { expect, test } from 'vitest';
import { VERSION } from '../../../cli/shared/version.ts';
import { addShop } from '../../../drill/businesses.ts';
import { LEDGER_FORMAT } from '../../../lib/ledger/row.ts';
import { startDeployer } from '../../support/in-process.ts';
import { backUp } from '../../support/table.ts';

/** Later as a number, though not as text. */
const LATER = VERSION.replace(/\.(\d+)\./, (_all, minor) => `.${10 ** minor.length}.`);

const deployedAt = (version) =>
  startDeployer({ arrange: ({ world }) => (world.aws.stack.version = version) });

test.each([
  [VERSION, VERSION, 'ok', undefined],
  ['1.5.0', '1.5.0', 'warning', expect.stringContaining('noon-lockdown deploy')],
  [LATER, LATER, 'warning', `Install ${LATER} here.`],
])(
  "for a stack that records %s, doctor and deploy show %s beside the command's",
  async (recorded, shown, status, cure) => {
    const { command } = await deployedAt(recorded);
    const detail = `The stack has version ${shown}, and this command ${VERSION}.`;
    const { findings } = JSON.parse((await command('doctor', '--json')).said);
    expect(findings.find(({ check }) => check === 'version')).toEqual({
      check: 'version',
      status,
      detail,
      cure,
    });
    const { code, said } = await command('deploy', '--dry-run');
    expect([code, said.includes(detail), said.includes('DOWNGRADES')]).toEqual([0, true, recorded === LATER]);
  },
);

test('an upgrade asks nothing more', async () => {
  const { command, deploys } = await deployedAt('1.5.0');
  expect([(await command('deploy', '--yes')).code, deploys.mock.calls.length]).toEqual([0, 1]);
});

test('--yes does not answer for a downgrade, so nothing is deployed, edited or revoked', async () => {
  const { command, deploys, text, world, outlet, saveKey, file } = await deployedAt(LATER);
  const before = text();
  const keyFile = file(saveKey(addShop(world, 'souq').key, 'souq.json'));
  for (const args of [['deploy'], ['add', keyFile], ['remove', 'outlet', '--keys', 'revoke']])
    expect(await command(...args, '--yes')).toEqual({
      code: 'declined',
      said: expect.stringContaining('deploy --downgrade'),
    });
  expect([deploys.mock.calls.length, text(), outlet.account.keys.size]).toEqual([0, before, 1]);

  expect((await command('deploy', '--downgrade')).code).toBe('declined');
  expect([(await command('deploy', '--downgrade', '--yes')).code, deploys.mock.calls.length]).toEqual([0, 1]);
});

test('an upgrade by someone else, after the plan was shown, is not overwritten', async () => {
  const { command, deploys, world, stack } = await deployedAt(VERSION);
  const { invoke } = world.aws;
  world.aws.invoke = async (...call) => {
    const answer = await invoke(...call);
    world.aws.stack.version = stack.template.Outputs.Version.Value = LATER;
    return answer;
  };
  expect([await command('deploy', '--yes'), deploys.mock.calls.length]).toEqual([
    { code: 'bad-policy', said: expect.stringContaining('someone else has deployed') },
    0,
  ]);
});

test('no downgrade goes back past a format of the ledger', async () => {
  const { command, deploys, stack } = await deployedAt(LATER);
  stack.template.Outputs.LedgerFormat.Value = String(LEDGER_FORMAT + 1);
  expect([await command('deploy', '--downgrade', '--yes'), deploys.mock.calls]).toEqual([
    { code: 'bad-usage', said: expect.stringMatching(/cannot read[^]*Install/) },
    [],
  ]);
});

test.each([
  [undefined, 'noon-lockdown deploy'],
  [LEDGER_FORMAT + 1, 'Install'],
])('a stack whose ledger has format %s can be locked, but is not written to', async (ledgerFormat, cure) => {
  const { command, world, shop, settle } = await deployedAt(VERSION);
  const { invoke } = world.aws;
  world.aws.invoke = async (...call) => {
    const answer = await invoke(...call);
    return answer.ledgerFormat ? { ...answer, ledgerFormat } : answer;
  };

  expect([(await command('lock', 'shop', '--yes')).code, shop.account.keys.size]).toEqual([0, 0]);
  await settle();
  const before = await backUp(world.aws);
  expect(await command('unlock', 'shop', '--yes')).toEqual({
    code: 'bad-usage',
    said: expect.stringContaining(cure),
  });
  expect(await backUp(world.aws)).toEqual(before);
});
