import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { addShop } from '../../../drill/businesses.ts';
import { BUILT_COMMAND, runProgram, startDesk } from '../../support/command-line.ts';
import { startDeployer } from '../../support/in-process.ts';

const RIYADH = 'متجر الرياض 2';
const ISOLATED = `\u2068${RIYADH}\u2069`;
const AS_TERMINAL = 'data:text/javascript,Object.assign(process.stdout,{isTTY:true,columns:120})';

describe('add', () => {
  async function start() {
    const desk = await startDeployer();
    const { directory } = desk.world.noon;
    return Object.assign(desk, {
      keyFile(user, path) {
        mkdirSync(dirname(desk.file(path)), { recursive: true });
        return desk.file(desk.saveKey(directory.addKey(directory.addAccount(user)), path));
      },
      sheet: (...lines) => (
        writeFileSync(desk.file('shops.csv'), lines.join('\r\n')),
        desk.file('shops.csv')
      ),
      added: () =>
        Object.entries(parse(desk.text()).accounts)
          .slice(2)
          .map(([name, { label }]) => [name, label]),
    });
  }

  test("keeps a file's usable name, and otherwise goes by the identifier; twice changes nothing", async () => {
    const { command, keyFile, added, text, deploys } = await start();
    const files = [
      keyFile('a', 'Souq_1.json'),
      keyFile('b', 'noon_credentials_sensitive.json'),
      keyFile('c', 'other/noon_credentials_sensitive.json'),
      keyFile('d', 'noon_credentials_sensitive (1).json'),
      keyFile('e', `${RIYADH}.json`),
      keyFile('f', 'Cafe\u0301 De\u0301ja\u0300.json'),
    ];
    expect((await command('add', ...files, '--yes')).said).toMatch(
      new RegExp(
        `reissue cannot make a key for Souq_1[^]*is named e \\(${ISOLATED}\\)[^]*run --secret noon/shops/Souq_1`,
      ),
    );
    expect(added()).toEqual([
      ['Souq_1', undefined],
      ['b', undefined],
      ['c', undefined],
      ['d', undefined],
      ['e', RIYADH],
      ['f', 'Café Déjà'],
    ]);
    const before = text();
    expect([await command('add', ...files, '--yes'), text(), deploys.mock.calls.length]).toEqual([
      { code: 0, said: expect.not.stringContaining('other settings') },
      before,
      1,
    ]);
  });

  test('takes the names in a sheet as labels, and makes up names that nothing else has', async () => {
    const { command, sheet, added } = await start();
    const path = sheet(
      'Name,Channel identifier,Label',
      `\u200f${RIYADH}\u200e,riyadh@p1.idp.noon.partners,`,
      'Al Noor Trading,api@p1.idp.noon.partners,',
      '"Al Noor\n  Trading",api@p2.idp.noon.partners,',
      '\x1b[32mShop: #1 `rm`\x1b[0m,shop@p3.idp.noon.partners,',
      'api,other@p1.idp.noon.partners,The first',
    );
    expect((await command('add', path, '--policy-only')).code).toBe(0);
    expect(added()).toEqual([
      ['riyadh', RIYADH],
      ['api-p1', 'Al Noor Trading'],
      ['api-p2', 'Al Noor Trading'],
      ['shop-p3', "Shop: #1 'rm'"],
      ['api', 'The first'],
    ]);
  });

  test.each([
    ['x,a@p1,Outlet', "another account's name"],
    [`x,a@p1,${'ب'.repeat(101)}`, '1 to 100 characters'],
    ['Café Déjà,a@p1,', 'CSV UTF-8', 'latin1'],
    ['???? ??????,a@p1,', 'CSV UTF-8'],
  ])('refuses the label in %s', async (row, why, encoding = 'utf8') => {
    const { command, sheet } = await start();
    const path = sheet('name,channel id,label', '');
    appendFileSync(path, row, encoding);
    expect(await command('add', path, '--policy-only')).toEqual({
      code: 'bad-usage',
      said: expect.stringMatching(new RegExp(`because of this mistake:\\n.*line 2: label .*${why}`)),
    });
  });
});

async function startLabelled() {
  const desk = await startDesk({
    shop: { label: RIYADH },
    arrange(made) {
      made.outlet.entry.label = 'Al Noor Trading';
      for (const [name, label] of Object.entries({
        tokyo: '東京の店',
        tehran: 'فروشگاه\u200cها',
        one: 'Twin',
        two: 'twin',
      }))
        made.policy.accounts[name] = (made[name] = addShop(made.world, name, { label })).entry;
    },
  });
  const emptied = () =>
    Object.keys(desk.policy.accounts).filter((name) => desk[name].account.keys.size === 0);
  return Object.assign(desk, { emptied });
}

test('lock takes a label that names one account, however it is typed, and reissue does too', async () => {
  const { run, emptied } = await startLabelled();
  for (const words of [['TWIN'], ['Al', 'Noor'], ['متجر الرياض']])
    expect((await run('lock', ...words, '--yes')).code).toBe(2);
  expect([(await run('lock', 'Twin', '--yes')).stderr, emptied()]).toEqual([
    expect.stringContaining('2 accounts have that label: one, two'),
    [],
  ]);
  await run('lock', 'al', 'noor', 'trading', '--yes');
  await run('lock', ISOLATED, 'فروشگاهها', '--yes');
  expect(emptied()).toEqual(['shop', 'outlet', 'tehran']);
  await run('reissue', RIYADH);
  expect([emptied(), (await run('dismiss', RIYADH)).stderr]).toEqual([
    ['outlet', 'tehran'],
    expect.stringContaining('That is the label of shop'),
  ]);
});

test('a report and a message show the label, isolated and on no line with a command', async () => {
  const { run, world } = await startLabelled();
  const { stdout } = await run('lock', 'shop', '--yes');
  await run('lock', 'outlet', '--yes');
  for (const text of [stdout, world.notifications[0].message])
    expect(text.split('\n').filter((line) => line.includes(RIYADH))).toEqual([
      `shop is locked, 1 key revoked (${ISOLATED})`,
    ]);
  expect(world.notifications.map(({ subject }) => subject)).toEqual([
    '[noon-lockdown] shop is locked, 1 key revoked',
    '[noon-lockdown] outlet is locked, 1 key revoked (Al Noor Trading)',
  ]);
});

test('status aligns labels on a terminal, and moves no column in a pipe', async () => {
  const { run, env } = await startLabelled();
  const names = ['shop', 'outlet', 'tokyo', 'tehran'];
  const args = ['--import', AS_TERMINAL, BUILT_COMMAND, 'status', ...names];
  const { stdout } = await runProgram(process.execPath, args, { env });
  expect(stdout.match(/^.*(STATE|active(?= {2}))/gm)).toEqual([
    'ACCOUNT  LABEL            STATE',
    `shop     ${ISOLATED}    active`,
    'outlet   Al Noor Trading  active',
    'tokyo    東京の店         active',
    'tehran   \u2068فروشگاه\u200cها\u2069        active',
  ]);
  const [head, row] = (await run('status', 'shop')).stdout.split('\n').map((line) => line.split('\t'));
  expect([head[1], head.at(-1), row.at(-1)]).toEqual(['STATE', 'LABEL', RIYADH]);
  expect((await run('status', 'tehran', '--json')).json().accounts[0].label).toBe('فروشگاه\u200cها');
});
