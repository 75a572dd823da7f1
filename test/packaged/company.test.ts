// A company's account: the installed command, with profiles, tags, a role and deploys that break off.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, inject, test, vi } from 'vitest';
import { Cloud } from '../rigs/cloud/cloud.ts';
import { installCommand, packInto } from '../rigs/packaged/install.ts';
import { runProgram } from '../support/command-line.ts';
import { ofType } from '../support/template.ts';

vi.setConfig({ testTimeout: 600_000, hookTimeout: 900_000 });

const STACK = 'noon-lockdown-prod';
const ROLE = 'arn:aws:iam::123456789012:role/cloudformation-deploy';
const folder = mkdtempSync(join(tmpdir(), 'noon-lockdown-test-'));
const temporary = join(folder, 'tmp');
const requests = [];
let cloud, command;
let isDenied = () => false;

beforeAll(async () => {
  mkdirSync(temporary);
  const rules = /```yaml\n([^]*?)```/.exec(readFileSync('docs/stack.md', 'utf8'))[1];
  const policy = `noon: { baseUrl: 'https://127.0.0.1:9' }\nresponder: { secret: r }\naccounts: { shop: { userCode: u } }`;
  writeFileSync(join(folder, 'lockdown.yml'), `${policy}\n${rules}`);
  const profile = (name) => `[${name}]\naws_access_key_id = ${name}\naws_secret_access_key = s\n`;
  writeFileSync(join(folder, 'credentials'), ['default', 'chosen'].map(profile).join(''));
  cloud = await Cloud.start();
  cloud.isDenied = (request) => (requests.push(request), isDenied(request));
  command = await installCommand(await packInto(inject('packFolder')), folder);
});

afterAll(() => {
  cloud?.close();
  rmSync(folder, { recursive: true });
});

const signerOf = ({ headers }) => /Credential=(\w+)/.exec(headers.authorization)[1];

afterEach(() => {
  // The rig has two keys of its own: one for its clients, and one for the functions.
  const signers = [...new Set(requests.splice(0).map(signerOf))].filter((key) => !/^(rig|drill)$/.test(key));
  isDenied = () => false;
  expect([signers, readdirSync(temporary), cloud.guard.refused, cloud.faults]).toEqual([
    ['chosen'],
    [],
    [],
    [],
  ]);
});

function run(args) {
  const env = {
    ...cloud.environment,
    PATH: process.env.PATH,
    HOME: folder,
    TMPDIR: temporary,
    AWS_SHARED_CREDENTIALS_FILE: join(folder, 'credentials'),
    AWS_ACCESS_KEY_ID: undefined,
    AWS_SECRET_ACCESS_KEY: undefined,
    AWS_DEFAULT_PROFILE: 'chosen',
  };
  return runProgram(command, [...args.split(' '), '--yes'], { cwd: folder, env });
}

async function succeed(args) {
  const { code, stdout, stderr } = await run(args);
  expect(code, `${stderr}\n${stdout}`).toBe(0);
  return stderr;
}

const statuses = async () => (await cloud.stacks.all()).map(({ status }) => status);

async function breakOffFirstDeploy() {
  isDenied = ({ action }) => action === 'ExecuteChangeSet';
  expect([(await run('deploy')).code, await statuses()]).toEqual([4, ['REVIEW_IN_PROGRESS']]);
  isDenied = () => false;
}

/** Those that a company's IAM policy could make conditional on the tags and the role. */
function changeSets() {
  const forms = requests.flatMap(({ action, form }) => (action === 'CreateChangeSet' ? form : []));
  for (const form of forms)
    expect([form.get('RoleARN'), [...form.values()]]).toEqual([
      ROLE,
      expect.arrayContaining(['CostCenter', '4711']),
    ]);
  return forms.map((form) => form.get('ChangeSetType'));
}

test('destroy removes what a first deploy left in review', async () => {
  await breakOffFirstDeploy();
  await succeed('destroy');
  expect(await statuses()).toEqual([]);
});

test('the next deploy gets past a stack in review, with the tags, the role and the boundary', async () => {
  await breakOffFirstDeploy();
  expect(await succeed('deploy')).toMatch(/AWS account 123456789012[^]*REVIEW_IN_PROGRESS[^]*made anew/);
  expect(changeSets()).toEqual(['CREATE', 'CREATE', 'UPDATE']);
  const { Resources } = (await cloud.stacks.named(STACK)).template;
  expect(ofType(Resources, 'AWS::IAM::Role').map((role) => role.PermissionsBoundary)).toEqual(
    Array(7).fill('arn:aws:iam::123456789012:policy/workload-boundary'),
  );
  expect(
    Object.values(Resources.ServerlessDeploymentBucket.Properties.PublicAccessBlockConfiguration),
  ).toEqual(Array(4).fill(true));
});

test('destroy acts as the same caller and role, and the kept table comes back under those rules', async () => {
  await succeed('destroy');
  expect(requests.find(({ action }) => action === 'DeleteStack').form.get('RoleARN')).toBe(ROLE);
  expect(await succeed('deploy')).toContain('comes back');
  expect(changeSets()).toEqual(['CREATE', 'UPDATE']);
});
