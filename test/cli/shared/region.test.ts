import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { runCommand, scratchFolder, startDesk } from '../../support/command-line.ts';
import { startDeployer } from '../../support/in-process.ts';

const REMEMBERED = JSON.stringify({ prod: { default: 'me-central-1' }, staging: { default: 'me-south-1' } });
const POLICY = 'responder: { secret: r }\naccounts: { a: { userCode: u } }\n';
const IN_POLICY = `region: eu-north-1\n${POLICY}`;

test.each([
  ['what setup remembered', 'me-central-1', { memory: REMEMBERED }],
  ["that stage's", 'me-south-1', { memory: REMEMBERED, policy: IN_POLICY, args: ['--stage', 'staging'] }],
  ["the policy's before that", 'eu-north-1', { memory: REMEMBERED, policy: IN_POLICY }],
  ["a broken policy's", 'eu-north-1', { policy: '\ufeffregion: "eu-north-1" # here\r\naccounts: [' }],
  ["an indented policy's", 'eu-north-1', { policy: IN_POLICY.replace(/^/gm, '  ') }],
  [
    'no tag for one',
    'me-central-1',
    { memory: REMEMBERED, policy: `${POLICY}stack:\n  tags:\n    region: us-east-1` },
  ],
  ['the environment first', 'us-west-2', { policy: IN_POLICY, env: { AWS_DEFAULT_REGION: 'us-west-2' } }],
  ['the flag first', 'us-west-1', { memory: REMEMBERED, policy: IN_POLICY, args: ['--region', 'us-west-1'] }],
  ["another profile's", 'me-central-1', { memory: REMEMBERED, args: ['--profile', 'bare'] }],
  ["a profile's own before another's", 'ap-south-1', { memory: REMEMBERED, args: ['--profile', 'own'] }],
  ["the profile's, past a damaged memory", 'ap-south-1', { memory: '{"prod', args: ['--profile', 'own'] }],
])('lock takes %s: %s', async (_name, region, { memory, policy, args = [], env }) => {
  const [desk, home] = [await startDesk(), scratchFolder()];
  const keys = 'aws_access_key_id = drill\naws_secret_access_key = drill\n';
  writeFileSync(join(home, 'aws'), `[profile bare]\n${keys}[profile own]\n${keys}region = ap-south-1\n`);
  mkdirSync(join(home, 'noon-lockdown'));
  if (memory) writeFileSync(join(home, 'noon-lockdown/regions.json'), memory);
  if (policy) writeFileSync(join(desk.cwd, 'lockdown.yml'), policy);
  const shell = { AWS_REGION: undefined, XDG_CONFIG_HOME: home, AWS_CONFIG_FILE: join(home, 'aws'), ...env };
  await runCommand(['lock', 'shop', '--yes', ...args], { cwd: desk.cwd, env: { ...desk.env, ...shell } });
  expect(desk.world.aws.calls.find(({ service }) => service === 'lambda').region).toBe(region);
});

test("a deploy remembers the policy's region, and warns before it goes to another", async () => {
  const { command, edit, file } = await startDeployer();
  const memory = () => JSON.parse(readFileSync(file('config/noon-lockdown/regions.json'), 'utf8'));
  await command('deploy', '--yes');
  expect(memory).toThrow('ENOENT');
  edit('# Ours', 'region: eu-west-1');
  expect((await command('deploy', '--yes')).said).toContain('The policy is the deployed one');
  expect((await command('deploy', '--yes', '--region', 'us-east-1')).said).toMatch(
    /WARNING: .* names eu-west-1, but .* sends this deploy to us-east-1/,
  );
  expect(memory()).toEqual({ prod: { default: 'eu-west-1' } });
});

test("where the shell's region has no stack, the error gives the one that has", async () => {
  const { command, file } = await startDeployer({ isDeployed: false });
  writeFileSync(file('lockdown.yml'), IN_POLICY);
  vi.stubEnv('AWS_REGION', 'us-east-1');
  expect((await command('lock', 'shop', '--yes')).said).toMatch(/in us-east-1[^]*add --region eu-north-1/);
});
