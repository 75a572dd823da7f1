import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AwsFault } from '../../drill/aws/wire.ts';
import { json, listenOnLoopback, send } from '../../drill/http.ts';
import { ADDRESS } from '../../drill/world.ts';
import { BUILT_COMMAND, runCommand, runProgram, startDesk } from '../support/command-line.ts';
import { certificate, startLink, startProxy } from '../support/network.ts';

/** A laptop that reaches both stand-ins over TLS. */
async function startLaptop(validity) {
  const desk = await startDesk();
  const made = await certificate(validity);
  const noon = await startLink(await desk.world.noon.doorFrom(ADDRESS.shop), made);
  const aws = await startLink(desk.world.aws.door, made);
  const base = {
    ...desk.env,
    NOON_BASE_URL: noon.url,
    AWS_ENDPOINT_URL: aws.url,
    NODE_EXTRA_CA_CERTS: made.path,
  };
  const run = (env, ...args) => runCommand(args, { env: { ...base, ...env }, cwd: desk.cwd });
  const target = ['--channel-identifier', desk.shop.account.channelIdentifier];
  return Object.assign(desk, {
    hosts: { noon: new URL(noon.url).host, aws: new URL(aws.url).host },
    run,
    revokeAll: (env) =>
      run(env, 'revoke-all', '--key-file', desk.saveKey(desk.responderKey), ...target, '--yes'),
    lock: (env) => run(env, 'lock', 'shop', '--yes'),
  });
}

describe.each([
  ['revokeAll', 'noon', 1],
  ['lock', 'aws', 4],
])('%s', (command, party, failureCode) => {
  test('goes through HTTPS_PROXY, with its password', async () => {
    const [laptop, proxy] = await Promise.all([startLaptop(), startProxy('ann:p@ss/1')]);
    const { code } = await laptop[command]({ HTTPS_PROXY: `http://ann:p%40ss%2F1@${proxy.host}` });
    expect([code, laptop.shop.account.keys.size, new Set(proxy.tunnels)]).toEqual([
      0,
      0,
      new Set([laptop.hosts[party]]),
    ]);
  });

  test('goes past the proxy where NO_PROXY says so', async () => {
    const [laptop, proxy] = await Promise.all([startLaptop(), startProxy()]);
    const { code } = await laptop[command]({ https_proxy: proxy.host, NO_PROXY: 'example.com, localhost' });
    expect([code, proxy.tunnels]).toEqual([0, []]);
  });

  test('blames a proxy that refuses it, and does not show the password', async () => {
    const [laptop, proxy] = await Promise.all([startLaptop(), startProxy('ann:right')]);
    const { code, stdout, stderr } = await laptop[command]({
      HTTPS_PROXY: `http://ann:hunter2@${proxy.host}`,
    });
    expect([code, laptop.shop.account.keys.size]).toEqual([failureCode, 1]);
    expect(stdout + stderr).toMatch(/the proxy 127\S+ wants another user name or password[^]*HTTPS_PROXY/);
    expect(stdout + stderr).not.toContain('hunter2');
  });

  test('names a certificate that it does not trust', async () => {
    const laptop = await startLaptop();
    const { code, stdout, stderr } = await laptop[command]({ NODE_EXTRA_CA_CERTS: undefined });
    expect([code, laptop.world.noon.calls]).toEqual([failureCode, []]);
    expect(stdout + stderr).toMatch(
      /certificate of localhost\S+ is not trusted[^]*inspecting TLS[^]*NODE_EXTRA_CA_CERTS/,
    );
  });
});

test('a certificate that is not valid yet points to the clock', async () => {
  const laptop = await startLaptop({ notBeforeDate: new Date(Date.now() + 86_400_000) });
  expect((await laptop.revokeAll()).stdout).toContain("this machine's clock is wrong");
});

test('enroll, which talks to both, takes the proxy to both, over plain loopback too', async () => {
  const [desk, proxy] = await Promise.all([startDesk(), startProxy()]);
  const env = { ...desk.env, HTTPS_PROXY: proxy.host };
  const { code } = await runCommand(['enroll', 'shop', '--key-file', desk.saveKey(desk.shop.key)], {
    env,
    cwd: desk.cwd,
  });
  const hosts = [desk.world.aws.url, desk.world.deployed.policy.noon.baseUrl].map((url) => new URL(url).host);
  expect([code, new Set(proxy.tunnels)]).toEqual([0, new Set(hosts)]);
});

test('single sign-on fetches its credentials through the proxy too', async () => {
  const [desk, proxy] = await Promise.all([startDesk(), startProxy()]);
  const roleCredentials = {
    accessKeyId: 'a',
    secretAccessKey: 'b',
    sessionToken: 'c',
    expiration: Date.now() + 3_600_000,
  };
  const portal = await listenOnLoopback(async (_request, response) =>
    send(response, json(200, { roleCredentials })),
  );
  onTestFinished(() => portal.close());
  const start = 'https://sso.example.com/start';
  const cache = join(desk.cwd, '.aws/sso/cache');
  mkdirSync(cache, { recursive: true });
  const token = { accessToken: 't', expiresAt: new Date(Date.now() + 3_600_000) };
  writeFileSync(join(cache, `${createHash('sha1').update(start).digest('hex')}.json`), JSON.stringify(token));
  const config = join(desk.cwd, 'config');
  writeFileSync(
    config,
    `[profile ops]\nsso_start_url=${start}\nsso_region=eu-west-1\nsso_account_id=123456789012\nsso_role_name=Ops\n`,
  );
  const env = {
    ...desk.env,
    HOME: desk.cwd,
    AWS_CONFIG_FILE: config,
    AWS_ENDPOINT_URL_SSO: portal.url,
    HTTPS_PROXY: proxy.host,
  };
  expect((await runCommand(['status', '--profile', 'ops'], { env })).code).toBe(0);
  expect(proxy.tunnels).toContain(new URL(portal.url).host);
});

test('the drill ignores the proxy', async () => {
  const proxy = await startProxy();
  const { code } = await runCommand(['drill'], { env: { HTTPS_PROXY: proxy.host, https_proxy: proxy.host } });
  expect([code, proxy.tunnels]).toEqual([0, []]);
});

test('AWS_DEFAULT_REGION gives the region, and AWS_REGION outranks it', async () => {
  const desk = await startDesk();
  const regionWith = async (env) => {
    expect((await runCommand(['status'], { env: { ...desk.env, ...env } })).code).toBe(0);
    return desk.world.aws.calls.at(-1).region;
  };
  expect(await regionWith({ AWS_REGION: undefined, AWS_DEFAULT_REGION: 'eu-north-1' })).toBe('eu-north-1');
  expect(await regionWith({ AWS_DEFAULT_REGION: 'eu-north-1' })).toBe('eu-west-1');
});

test.concurrent(
  'lock gives up on an AWS that never answers, and points to revoke-all',
  async ({ expect, onTestFinished }) => {
    const silent = await listenOnLoopback(() => new Promise(() => {}));
    onTestFinished(() => silent.close());
    const { code, stderr } = await runCommand(['lock', 'shop', '--yes'], {
      env: { AWS_ENDPOINT_URL: silent.url },
    });
    expect([code, stderr]).toEqual([4, expect.stringMatching(/AWS did not answer in time[^]*revoke-all/)]);
  },
);

test('lock says so when AWS falls silent at the lockdown itself, and goes on waiting', async () => {
  const { world, env, shop } = await startDesk();
  const { invoke } = world.aws;
  let release;
  const warned = new Promise((resolve) => (release = resolve));
  world.aws.invoke = async (name, event) => (
    event.action === 'lockdown' && (await warned),
    invoke(name, event)
  );
  const { code, stderr } = await runProgram(
    process.execPath,
    [BUILT_COMMAND, 'lock', 'shop', '--yes'],
    { env },
    (child) => child.stderr.on('data', (text) => text.includes('revoke-all') && release()),
  );
  expect([code, shop.account.keys.size, stderr]).toEqual([
    0,
    0,
    expect.stringContaining('has not answered yet'),
  ]);
});

test.each([
  new AwsFault('ResourceNotReadyException', 'Resources for function are being restored.', 502),
  new AwsFault('ResourceConflictException', 'The function is currently in the following state: Pending', 409),
])('the command line waits for a function that Lambda is waking ($type)', async (fault) => {
  const desk = await startDesk();
  await desk.run('lock', 'shop', '--yes');
  const { invoke } = desk.world.aws;
  let refusals = 2;
  desk.world.aws.invoke = (name, event) =>
    name.endsWith('reissue') && refusals-- > 0 ? Promise.reject(fault) : invoke(name, event);
  const { code, stderr } = await desk.run('reissue', 'shop');
  expect([code, desk.shop.account.keys.size, stderr.match(/waking the reissue function/g).length]).toEqual([
    0, 1, 1,
  ]);
});

test("a signature that AWS finds too old is blamed on the laptop's clock", async () => {
  const desk = await startDesk();
  desk.world.aws.invoke = () =>
    Promise.reject(new AwsFault('InvalidSignatureException', 'Signature expired: it is now earlier', 403));
  expect((await desk.run('status')).stderr).toContain('clock is wrong');
});
