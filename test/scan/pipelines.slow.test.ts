import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import addFormats from 'ajv-formats';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { seller } from '../../drill/businesses.ts';
import { noteKey } from '../../lib/ledger/dynamo-items.ts';
import { LOCKING, startFolder, startScanDesk } from '../support/scan.ts';
import { keyFiles, zipOf } from '../support/search.ts';

const recipe = (name) => parse(readFileSync(`recipes/${name}`, 'utf8'));
const ROLE = recipe('scan-role.yml').Resources.Role.Properties;

/** Runs the work with no more than the recipe's role allows. */
async function asRole({ world }, work) {
  const [{ Action, Condition }] = ROLE.Policies[0].PolicyDocument.Statement;
  const keys = Condition['ForAllValues:StringLike']['dynamodb:LeadingKeys'];
  expect(keys).toContain(noteKey('key#tried', 'hash').pk.S.replace(/#.*/, '#*'));
  world.aws.fault = ({ service, operation }) =>
    service === 'sts' || Action.includes(`${service}:${operation}`) ? undefined : 'denied';
  return work().finally(() => (world.aws.fault = () => undefined));
}

describe('the recipes', () => {
  test.each([
    ['github-actions.yml', ({ jobs }) => jobs.scan.steps.at(-2).run],
    ['gitlab-ci.yml', (file) => file['noon-keys'].script.join('\n')],
  ])(
    '%s finds a deleted key with no more than its role allows, and fails on a shallow clone',
    async (name, scriptOf) => {
      const desk = await startScanDesk();
      const [commit, script] = [desk.commitKey(), scriptOf(recipe(name))];
      const { code, stdout, stderr } = await asRole(desk, () => desk.shell(script));
      expect([code, stdout + stderr]).toEqual([
        1,
        expect.stringMatching(new RegExp(`live\tshop\t\\S+\tnoon.json:3 in commit ${commit}`)),
      ]);
      desk.git('clone', '-q', '--depth=1', `file://${desk.cwd}`, 'shallow');
      expect(await desk.shell(`cd shallow\n${script}`)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('shallow'),
      });
    },
  );

  test("pre-commit's hook stops a key, and lets another file pass", async () => {
    const { shell, save, saveKey, shop, git } = await startScanDesk();
    const { entry, pass_filenames } = recipe('pre-commit-config.yaml').repos[0].hooks[0];
    const hook = async () => (git('add', '.'), (await shell(entry)).code);
    git('init', '-q');
    save('notes', shop.key.key_id);
    expect([pass_filenames, await hook(), saveKey(shop.key) && (await hook())]).toEqual([false, 0, 1]);
    save('notes', 'no id');
    save('key.json', shop.key.private_key);
    expect(await hook()).toBe(1);
  });

  test.each([
    ['repo:OWNER/NAME:ref:refs/heads/main', true],
    ['repo:OWNER/NAME:ref:refs/tags/v1', true],
    ['repo:OWNER@12/NAME@345:ref:refs/heads/feature/x', true],
    ['repo:OWNER@12/NAME@345:ref:refs/tags/v1', true],
    ['repo:OWNER@12/NAME@345:pull_request', false],
    ['repo:OWNER@12/NAME-2@346:ref:refs/heads/a/NAME@1', false],
    ['repo:OWNERS@13/NAME@347:ref:refs/heads/main', false],
  ])("the manual's command makes a role that trusts %s: %s", (subject, isTrusted) => {
    const given = /'Subject=(.+?)'/.exec(readFileSync('docs/scan.md', 'utf8'))[1].split(',');
    const [text, { Subjects }] = ROLE.AssumeRolePolicyDocument['Fn::Sub'];
    const policy = JSON.parse(text.replace('${Subjects}', given.join(Subjects['Fn::Join'][0])));
    const patterns = policy.Statement[0].Condition.StringLike['${Provider}:sub'];
    expect(patterns.some((pattern) => new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(subject))).toBe(
      isTrusted,
    );
  });
});

describe("a key from the portal, as the pipeline's role sees it,", () => {
  async function withPortalKey(accountOf = ({ shop }) => shop.account, options = {}) {
    const desk = await startScanDesk(options);
    const key = desk.world.noon.directory.addKey(accountOf(desk));
    return { ...desk, key, byRole: (leak = key) => asRole(desk, () => desk.scan(leak)) };
  }

  test.each([
    ['a shop', ({ shop }) => shop.account, {}, 'shop'],
    ["a seller's one account", ({ shop }) => shop.account, { business: seller }, 'shop'],
    ["the responder's account", ({ owner }) => owner, {}, 'responder:noon/responder'],
  ])('is dead once --lock has emptied %s', async (_name, accountOf, options, name) => {
    const { scan, key, byRole, world } = await withPortalKey(accountOf, options);
    expect([await byRole(), await scan(key, ...LOCKING)]).toEqual(['1 unknown null', `1 live ${name}`]);
    expect([world.noon.directory.isLive(key.key_id), await byRole(), await byRole(key.private_key)]).toEqual([
      false,
      `0 dead ${name}`,
      `0 dead ${name}`,
    ]);
  });

  test('is not dead by a lockdown that came before it or failed, but by one that follows', async () => {
    const { scan, run, byRole, world, shop } = await withPortalKey();
    await run('lock', 'shop', '--yes');
    const key = world.noon.directory.addKey(shop.account);
    world.noon.directory.find('channel', world.keyInSecret('noon/responder').channel_identifier).isOwner =
      false;
    await scan(key, ...LOCKING);
    expect([world.noon.directory.isLive(key.key_id), await byRole(key)]).toEqual([true, '1 unknown shop']);
    world.noon.directory.find('channel', world.keyInSecret('noon/responder').channel_identifier).isOwner =
      true;
    await run('lock', 'shop', '--yes');
    expect(await byRole(key)).toBe('0 dead shop');
  });

  test('is not dead because Noon has refused it, which an IP lock could explain', async () => {
    const { scan, byRole, world, shop } = await withPortalKey(undefined, {
      switches: { wrongAddress: 'as-a-dead-key' },
    });
    const locked = world.noon.directory.addKey(shop.account, { addresses: ['203.0.113.10'] });
    expect([await scan(locked, ...LOCKING), await byRole(locked)]).toEqual([
      '1 unknown shop',
      '1 unknown null',
    ]);
  });
});

test('what could hide a key fails a scan, and nothing else does', async () => {
  const { run, save } = startFolder();
  save('loja.com.br', 'server { listen 443; server_name loja.com.br; }');
  save('parse.js', "pem.replace('-----BEGIN PRIVATE KEY-----', '')");
  expect((await run('scan', '--offline')).code).toBe(0);
  save('backup.xz', Buffer.from('fd377a585a00'.padEnd(64, '0'), 'hex'));
  expect((await run('scan', '--offline')).code).toBe(1);
});

describe('--format sarif', () => {
  const schema = readFileSync(
    'node_modules/@microsoft/sarif-multitool-ts/assets/sarif-2.1.0.schema.json',
    'utf8',
  );
  const validate = addFormats(new Ajv2020({ strict: false, unicodeRegExp: false })).compile(
    JSON.parse(schema),
  );
  const errorsIn = (sarif) => (validate(sarif) ? [] : validate.errors);

  test('is valid, gives each place and holds no secret, also with a lockdown', async () => {
    const { run, save, shop, outlet, cwd } = await startScanDesk();
    await run('lock', 'outlet', '--yes');
    save('my [key] #1.json', JSON.stringify(shop.key, null, 2));
    save(
      'متجر.zip',
      zipOf({
        'old.pem': outlet.key.private_key,
        'more.xz': Buffer.from('fd377a585a00'.padEnd(64, '0'), 'hex'),
      }),
    );
    const { code, json, stdout } = await run('scan', join(cwd), '--format', 'sarif', ...LOCKING);
    const at = (name, startLine) => [
      { physicalLocation: { artifactLocation: { uri: encodeURIComponent(name) }, region: { startLine } } },
    ];
    expect([code, errorsIn(json()), shop.account.keys.size]).toEqual([1, [], 0]);
    expect(json().runs[0]).toMatchObject({
      results: [
        {
          level: 'error',
          locations: at('my [key] #1.json', 3),
          message: { text: expect.stringMatching(/of shop .* is live/) },
        },
        {
          level: 'note',
          locations: at('متجر.zip', 1),
          message: { text: expect.stringContaining('!old.pem:2 is dead') },
        },
      ],
      invocations: [
        {
          toolExecutionNotifications: [
            { level: 'warning', message: { text: expect.stringContaining('more.xz') } },
          ],
        },
      ],
    });
    for (const line of (shop.key.private_key + outlet.key.private_key).match(/^.{64}$/gm))
      expect(stdout).not.toContain(line.slice(20, 40));
    expect(errorsIn({ ...json(), runs: [{ results: [] }] })).not.toEqual([]);
  });

  test('is valid with nothing found, and with AWS away', async () => {
    const { run, save } = startFolder();
    const clean = await run('scan', '--format', 'sarif');
    expect([clean.code, errorsIn(clean.json()), clean.json().runs[0].results]).toEqual([0, [], []]);
    save('key.json', keyFiles(1)[0]);
    save('noon.pem', keyFiles(2)[1].private_key);
    const { code, json } = await run('scan', '--format', 'sarif');
    expect([code, errorsIn(json()), json().runs[0]]).toMatchObject([
      4,
      [],
      {
        results: [{ level: 'error' }, { level: 'error' }],
        invocations: [{ executionSuccessful: true, toolExecutionNotifications: [{ level: 'error' }] }],
      },
    ]);
  });
});
