import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { strFromU8, unzipSync } from 'fflate';
import { expect, test } from 'vitest';
import { EXAMPLE_POLICY } from '../../../cli/accounts/policy-template.ts';
import { BUILT_COMMAND, runProgram, scratchFolder } from '../../support/command-line.ts';

const POLICY = `responder: { secret: noon/responder }
accounts: { shop: { userCode: u } }
triggers: [{ alarm: 'إنذار any-stage', accounts: [shop], mode: enforce }]
`;

/** No AWS settings, and no temporary folder. */
async function run(policy, args, { cwd = scratchFolder(), env } = {}) {
  writeFileSync(join(cwd, 'lockdown.yml'), policy);
  const bare = {
    TMPDIR: join(cwd, 'missing'),
    AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
    AWS_EC2_METADATA_DISABLED: 'true',
    ...env,
  };
  return { cwd, ...(await runProgram(process.execPath, [BUILT_COMMAND, ...args], { cwd, env: bare })) };
}

async function filesOf(policy, args = [], options) {
  const { cwd, code, stderr } = await run(policy, ['package', '--out', 'out/new', ...args], options);
  expect(code, stderr).toBe(0);
  const folder = join(cwd, 'out/new');
  return Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]));
}

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const hashesOf = (files) => Object.entries(files).map(([name, bytes]) => [name, sha256(bytes)]);

test('it writes a template that takes its bucket as a parameter, and zips named by their content', async () => {
  const { 'template.json': bytes, ...zips } = await filesOf(POLICY, ['--stage', 'staging']);
  const text = String(bytes);
  const { Parameters, Resources } = JSON.parse(text);
  expect(Object.keys(Parameters)).toEqual(['CodeBucket']);
  expect(text).not.toMatch(/Serverless|us-east-1|lockdown-any-stage|[^\n -~]/);
  expect(JSON.stringify(Resources)).toContain('alarm:إنذار any-stage');
  const functions = Object.values(Resources).flatMap(({ Properties }) => (Properties.Code ? Properties : []));
  expect(functions.map(({ Code }) => Code.S3Key).sort()).toEqual(Object.keys(zips));
  for (const { Code, FunctionName, Handler } of functions) {
    const files = unzipSync(zips[Code.S3Key]);
    expect([
      Code,
      Handler.replace('.handler', '.js') in files,
      strFromU8(files['.build/accounts.json']),
    ]).toEqual([
      {
        S3Bucket: { Ref: 'CodeBucket' },
        S3Key: `${FunctionName.replace('noon-lockdown-staging-', '')}-${sha256(zips[Code.S3Key]).slice(0, 32)}.zip`,
      },
      true,
      expect.stringContaining('"shop"'),
    ]);
  }
});

test('the same policy gives the same bytes anywhere, however it was saved', async () => {
  const saved = `\ufeff# Ours\r\n${POLICY.replaceAll('\n', '\r\n')}`;
  const [here, there] = await Promise.all([
    filesOf(POLICY, [], { env: { TZ: 'Pacific/Kiritimati' } }),
    filesOf(saved, ['--region', 'me-west-1'], { env: { TZ: 'America/Los_Angeles', LANG: 'tr_TR.UTF-8' } }),
  ]);
  expect(hashesOf(there)).toEqual(hashesOf(here));
});

test("a second package replaces the first one's zips, and leaves other files", async () => {
  const cwd = scratchFolder();
  const first = await filesOf(POLICY, [], { cwd });
  writeFileSync(join(cwd, 'out/new/lockdown-mine.zip'), '');
  const second = Object.keys(await filesOf(POLICY.replace('enforce', 'observe'), [], { cwd }));
  expect([second.length, second.filter((name) => name in first)]).toEqual([8, ['template.json']]);
});

const scattered = Array.from({ length: 300 }, (_, index) => {
  const name = sha256(String(index)).slice(0, 12);
  return `  s${index}: { userCode: u${index}, secret: ${name}/key }\n`;
});
const UNFIT = `responder: { secret: r }\naccounts:\n${scattered.join('')}`;

const alarm = (_, index) => `  - { alarm: ${'إ'.repeat(36)}${index}, accounts: [shop], mode: enforce }\n`;
const TOO_LARGE = POLICY.replace(
  /triggers:.*\n/,
  `triggers:\n${Array.from({ length: 3980 }, alarm).join('')}`,
);

test.each([
  ['check', TOO_LARGE, 'larger than the 1 MB'],
  ['check', UNFIT, 'do not fit in an IAM role'],
  ['package --out out', UNFIT, 'do not fit in an IAM role'],
  ['package --out out', EXAMPLE_POLICY, "still names the example's account"],
  ['package --out out --stage Prod', POLICY, 'no name for a stage'],
  ['package --out lockdown.yml/out', POLICY, 'Cannot write lockdown.yml/out: a file is in the way'],
  ['drill --serve', POLICY, 'name another temporary folder in TMPDIR'],
])('`%s` refuses with a cause, and writes nothing (%#)', async (line, policy, words) => {
  const { cwd, code, stderr } = await run(policy, line.split(' '));
  expect([code, stderr, readdirSync(cwd)]).toEqual([2, expect.stringContaining(words), ['lockdown.yml']]);
});
