import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { AwsFault, faultAnswer, xmlAnswer } from '../../../drill/aws/wire.ts';
import { json, listenOnLoopback, send } from '../../../drill/http.ts';
import { roleArn, secretReadEvent, sessionOf } from '../../../drill/trail-events.ts';
import { personsCredentials } from '../../../lib/aws/credentials.ts';
import { invokeFunction } from '../../../lib/aws/functions.ts';
import { Agents } from '../../../lib/net/agents.ts';
import { MINUTE } from '../../../lib/util/time.ts';
import { BUILT_COMMAND, runCommand, runProgram, startDesk } from '../../support/command-line.ts';
import { SHOP_SECRET } from '../../support/scene.ts';
import { watch } from '../../support/secret-reads.ts';

const CODE = '123456';
const PORTAL = 'https://sso.example.com/start';
const keys = (name) => `aws_access_key_id = ${name}\naws_secret_access_key = s`;
const role = (source) => `role_arn = arn:aws:iam::123456789012:role/ops\nsource_profile = ${source}`;
const SSO = 'sso_account_id = 123456789012\nsso_role_name = Ops';
const CONFIG = `
[default]
${keys('DEFAULT')}
[profile prod]
${keys('PROD')}
[profile dev]
${keys('DEV')}
[profile bare]
region = eu-west-1
[profile role]
${role('dev')}
[profile mfa]
${role('dev')}
mfa_serial = arn:aws:iam::123456789012:mfa/ann
duration_seconds = 900
[profile sso]
sso_session = firm
${SSO}
[profile old-sso]
sso_start_url = ${PORTAL}
sso_region = eu-west-1
${SSO}
[profile over-sso]
${role('sso')}
[profile console]
login_session = arn:aws:iam::123456789012:user/ann
[profile broken]
credential_process = false
[profile orphan]
${role('missing')}
[profile sourceless]
role_arn = arn:aws:iam::123456789012:role/ops
${keys('SOURCELESS')}
[unmarked]
${keys('UNMARKED')}
[profile process]
credential_process = cat process.json
${keys('CONFIG')}
[profile saved]
credential_process = cat process.json
[sso-session firm]
sso_start_url = ${PORTAL}
sso_region = eu-west-1
`;

async function serve(answer) {
  const server = await listenOnLoopback(async (request, response) =>
    send(response, answer(new URLSearchParams(await text(request)))),
  );
  onTestFinished(() => server.close());
  return server.url;
}

/** A laptop with those profiles, and no keys in its environment. */
async function start() {
  const desk = await startDesk();
  const assumed = [];
  const session = (id) => ({
    AccessKeyId: id,
    SecretAccessKey: 's',
    SessionToken: 't',
    // So short that the SDK would renew it at each call.
    Expiration: new Date(Date.now() + 4 * MINUTE).toISOString(),
  });
  const sts = await serve((form) => {
    const action = form.get('Action');
    if (action === 'GetCallerIdentity') return xmlAnswer(action, '<Arn>arn:aws:iam::123456789012:root</Arn>');
    assumed.push(form.get('TokenCode'));
    if ((form.get('TokenCode') ?? CODE) !== CODE)
      return faultAnswer('sts', new AwsFault('AccessDenied', 'MultiFactorAuthentication failed', 403));
    const fields = Object.entries(session(action === 'AssumeRole' ? 'ROLE' : 'WEB'));
    const lasting = form.has('TokenCode') ? fields : fields.with(3, ['Expiration', '2099-01-01T00:00:00Z']);
    return xmlAnswer(
      action,
      `<Credentials>${lasting.map(([k, v]) => `<${k}>${v}</${k}>`).join('')}</Credentials>`,
    );
  });
  const machine = await serve(() =>
    json(200, { ...session('MACHINE'), Token: 't', Expiration: '2099-01-01T00:00:00Z' }),
  );
  mkdirSync(join(desk.cwd, '.aws/sso/cache'), { recursive: true });
  writeFileSync(join(desk.cwd, '.aws/config'), CONFIG);
  // Keys that were saved before the profile went over to single sign-on.
  writeFileSync(
    join(desk.cwd, '.aws/credentials'),
    `[saved]\n${keys('SAVED')}\n[old-sso]\n${keys('STALE')}\n`,
  );
  writeFileSync(
    join(desk.cwd, 'process.json'),
    JSON.stringify({ Version: 1, AccessKeyId: 'PROCESS', SecretAccessKey: 's' }),
  );
  writeFileSync(join(desk.cwd, 'token'), 'a-token');
  const env = {
    ...desk.env,
    PATH: process.env.PATH,
    HOME: desk.cwd,
    AWS_CONFIG_FILE: undefined,
    AWS_SHARED_CREDENTIALS_FILE: undefined,
    AWS_ACCESS_KEY_ID: undefined,
    AWS_SECRET_ACCESS_KEY: undefined,
    AWS_ENDPOINT_URL_STS: sts,
    AWS_CONTAINER_CREDENTIALS_FULL_URI: machine,
  };
  desk.world.aws.calls.length = 0;
  return {
    ...desk,
    env,
    assumed,
    // The functions have the drill's own key.
    signers: () =>
      [...new Set(desk.world.aws.calls.splice(0).map(({ accessKeyId }) => accessKeyId))].filter(
        (key) => key !== 'drill',
      ),
    run: (args, more) => runCommand(args, { env: { ...env, ...more }, cwd: desk.cwd }),
  };
}

const KEYS = { AWS_ACCESS_KEY_ID: 'ENV', AWS_SECRET_ACCESS_KEY: 's' };
const WEB = { AWS_WEB_IDENTITY_TOKEN_FILE: 'token', AWS_ROLE_ARN: 'arn:aws:iam::123456789012:role/ci' };
const ORDER = [
  [[], {}, 'DEFAULT'],
  [[], { AWS_DEFAULT_PROFILE: 'prod' }, 'PROD'],
  [[], { AWS_DEFAULT_PROFILE: 'prod', AWS_PROFILE: 'dev' }, 'DEV'],
  [[], { AWS_PROD_PROFILE: 'prod' }, 'DEFAULT'],
  [[], { ...KEYS, AWS_PROFILE: 'dev' }, 'ENV'],
  [['--profile', 'prod'], { ...KEYS, AWS_PROFILE: 'dev' }, 'PROD'],
  [[], WEB, 'WEB'],
  [[], { ...WEB, AWS_PROFILE: 'role' }, 'ROLE'],
  [['--profile', 'dev'], WEB, 'DEV'],
  [[], { AWS_PROFILE: 'bare' }, 'MACHINE'],
  [['--profile', 'process'], {}, 'PROCESS'],
  [['--profile', 'saved'], {}, 'SAVED'],
  [[], { AWS_ACCESS_KEY_ID: 'HALF' }, undefined],
  ...['mistyped', 'broken', 'orphan', 'sourceless', 'unmarked', 'old-sso'].map((AWS_PROFILE) => [
    [],
    { AWS_PROFILE },
    undefined,
  ]),
];

test('credentials are chosen in the order of the AWS CLI', async () => {
  const { run, signers } = await start();
  const chosen = [];
  for (const [flags, more] of ORDER)
    chosen.push([(await run(['status', ...flags], more)).code, ...signers()]);
  expect(chosen).toEqual(ORDER.map(([, , key]) => (key ? [0, key] : [4])));
});

test.runIf(process.env.REAL_AWS_CLI)('the AWS CLI has that order', async () => {
  const { env, cwd } = await start();
  const chosen = [];
  for (const [flags, more] of ORDER) {
    const args = ['configure', 'export-credentials', ...flags];
    const { code, json } = await runProgram(process.env.REAL_AWS_CLI, args, {
      cwd,
      env: { ...env, ...more },
    });
    chosen.push(code === 0 ? json().AccessKeyId : undefined);
  }
  expect(chosen).toEqual(ORDER.map(([, , key]) => key));
});

test('a profile that loses to keys, or does not exist, is named', async () => {
  const { run } = await start();
  const said = async (more) => (await run(['status'], more)).stderr;
  expect((await said({ ...KEYS, AWS_PROFILE: 'dev' })).match(/wins over the profile dev/g)).toHaveLength(1);
  expect(await said({ AWS_DEFAULT_PROFILE: 'mistyped' })).toContain('there is no profile mistyped');
});

test.each([
  ['colons', 'aws_access_key_id: MINE\naws_secret_access_key: s'],
  ['capitals', 'AWS_ACCESS_KEY_ID = MINE\nAWS_SECRET_ACCESS_KEY = s'],
])(
  "keys written with %s, which the SDK cannot read, never lead to the machine's role",
  async (_form, lines) => {
    const { run, signers, cwd } = await start();
    writeFileSync(join(cwd, '.aws/config'), '');
    writeFileSync(join(cwd, '.aws/credentials'), `[default]\n${lines}\n`);

    await run(['status']);

    expect(signers()).not.toContain('MACHINE');
  },
);

test('credentials are fetched once, and again only when they are about to end', async () => {
  const { cwd } = await start();
  const save = (AccessKeyId, minutes) =>
    writeFileSync(
      join(cwd, 'process.json'),
      JSON.stringify({
        Version: 1,
        AccessKeyId,
        SecretAccessKey: 's',
        Expiration: new Date(Date.now() + minutes * MINUTE),
      }),
    );
  writeFileSync(join(cwd, 'config'), `[profile p]\ncredential_process = cat '${join(cwd, 'process.json')}'`);
  vi.stubEnv('AWS_CONFIG_FILE', join(cwd, 'config'));
  onTestFinished(() => void vi.unstubAllEnvs());
  const provider = personsCredentials('p', new Agents(), {});
  const seen = [];
  // The second cannot be had, so the first serves while it lasts.
  for (const [key, minutes] of [
    ['ENDING', 4],
    ['EXPIRED', -1],
    ['FRESH', 60],
    ['UNASKED', 60],
  ]) {
    save(key, minutes);
    seen.push((await provider()).accessKeyId);
  }
  expect(seen).toEqual(['ENDING', 'ENDING', 'FRESH', 'FRESH']);
});

test('enroll reads as the session that its pass names, though each renewal gives another', async () => {
  const { run, world, cwd, shop, saveKey, policy } = await start();
  policy.triggers.push(watch('enforce'));
  await world.deploy(policy);
  const Expiration = new Date(Date.now() + 15 * MINUTE);
  const session = JSON.stringify({ Version: 1, AccessKeyId: 'K%s', SecretAccessKey: 's', Expiration });
  writeFileSync(join(cwd, 'session.sh'), `printf '${session}' $$`);
  writeFileSync(join(cwd, '.aws/config'), '[default]\ncredential_process = sh session.sh');
  expect((await run(['enroll', 'shop', '--key-file', saveKey(shop.key)])).code).toBe(0);
  const reads = world.aws.calls.filter(({ operation }) => operation === 'GetSecretValue');
  for (const { accessKeyId, userAgent } of reads) {
    const who = { ...sessionOf(roleArn('ops'), accessKeyId), accessKeyId };
    await world.invoke('lockdown', secretReadEvent(SHOP_SECRET, who, Date.now(), { userAgent }));
  }
  expect([reads.length > 0, shop.account.keys.size]).toEqual([true, 1]);
});

describe('a profile with mfa_serial', () => {
  async function onTerminal(line, ...codes) {
    const desk = await start();
    const type = (child) =>
      child.stdout.on('data', (chunk) => {
        if (String(chunk).includes('MFA code for')) child.stdin.write(`${codes.shift()}\n`);
        if (String(chunk).includes('Type yes')) child.stdin.write('yes\n');
      });
    const command = line.replace('COMMAND', `'${process.execPath}' '${BUILT_COMMAND}' --profile mfa`);
    return {
      ...desk,
      ...(await runProgram('script', ['-qec', command, '/dev/null'], { env: desk.env }, type)),
    };
  }

  test.each(['COMMAND lock shop', 'COMMAND lock shop --yes < /dev/null'])(
    'is asked once by %s',
    async (line) => {
      const { code, stdout, shop, assumed, signers } = await onTerminal(line, '12345', '123 456');
      expect([code, shop.account.keys.size, assumed, signers()]).toEqual([0, 0, [CODE], ['ROLE']]);
      expect(stdout).toMatch(/mfa\/ann[^]*six digits[^]*eu-west-1 of the AWS account 123456789012/);
    },
  );

  test.each(['lock shop --yes', 'policy'])(
    'with a wrong code, %s says so and does not ask again',
    async (args) => {
      const { code, stdout, assumed } = await onTerminal(`COMMAND ${args}`, '000000', CODE);
      expect([code, assumed, stdout]).toEqual([
        4,
        ['000000'],
        expect.stringContaining('MFA code was refused'),
      ]);
    },
  );

  test('with no terminal, says how a script gets in, and the other way to revoke', async () => {
    const { run } = await start();
    expect(await run(['lock', 'shop', '--yes', '--profile', 'mfa'])).toMatchObject({
      code: 4,
      stderr: expect.stringMatching(/export-credentials --profile mfa[^]*revoke-all/),
    });
  });
});

test('a login that has expired, was revoked or was never made gets the command that renews it', async () => {
  const { run, cwd } = await start();
  const AWS_ENDPOINT_URL_SSO = await serve(() =>
    faultAnswer('sso', new AwsFault('UnauthorizedException', 'Session token not found or invalid', 401)),
  );
  const cureOf = async (profile) =>
    (await run(['status', '--json', '--profile', profile], { AWS_ENDPOINT_URL_SSO })).json().error.cure;
  for (const expiresAt of [undefined, '2020-01-01T00:00:00Z', '2099-01-01T00:00:00Z']) {
    for (const name of expiresAt ? ['firm', PORTAL] : [])
      writeFileSync(
        join(cwd, '.aws/sso/cache', `${createHash('sha1').update(name).digest('hex')}.json`),
        JSON.stringify({ accessToken: 't', expiresAt }),
      );
    expect(await Promise.all(['sso', 'old-sso', 'over-sso'].map(cureOf))).toEqual(
      ['sso', 'old-sso', 'sso'].map((name) => `Run: aws sso login --profile ${name}`),
    );
  }
  expect(await cureOf('console')).toBe('Run: aws login --profile console');
});

test('a machine with no credentials is told how to get an account and log in', async () => {
  const { run } = await start();
  const { code, stderr } = await run(['policy'], {
    AWS_CONFIG_FILE: devNull,
    AWS_CONTAINER_CREDENTIALS_FULL_URI: undefined,
  });
  expect([code, stderr]).toEqual([
    4,
    expect.stringMatching(/no AWS credentials\.\n1\. If you have no AWS account[^]*aws login/),
  ]);
});

describe('an invoke that Lambda throttles', () => {
  const THROTTLED = new AwsFault('TooManyRequestsException', 'Rate Exceeded.', 429);

  test('is repeated, and locks once', async () => {
    const { run, world, shop } = await startDesk();
    const { invoke } = world.aws;
    const actions = [];
    let calls = 0;
    world.aws.invoke = (name, event) =>
      ++calls % 3 ? Promise.reject(THROTTLED) : (actions.push(event.action), invoke(name, event));
    const { code, stderr } = await run('lock', 'shop', '--yes');
    expect([code, shop.account.keys.size, actions]).toEqual([0, 0, ['describe', 'lockdown']]);
    expect(stderr).toContain('throttling the lockdown function');
  });

  test.each([
    [THROTTLED, 3, /throttled f for 2 minutes, so it did not run/],
    [new AwsFault('ServiceException', 'It may have run', 500), 1, /It may have run/],
  ])('is given up in the end, and nothing else is repeated ($type)', async (fault, expected, words) => {
    const { world } = await startDesk();
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
    let calls = 0;
    world.aws.invoke = () => (calls++, vi.setSystemTime(Date.now() + MINUTE), Promise.reject(fault));
    await expect(invokeFunction(world.aws.settings, 'f', {})).rejects.toThrow(words);
    expect(calls).toBe(expected);
  });
});
