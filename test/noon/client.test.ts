import { describe, expect, onTestFinished, test } from 'vitest';
import { json } from '../../drill/http.ts';
import { BAD_GATEWAY, cdnPage, NoonSimulator } from '../../drill/noon/simulator.ts';
import { parseKeyFile } from '../../lib/key-files/key-file.ts';
import { Dialer } from '../../lib/net/dialer.ts';
import { Gateway } from '../../lib/noon/gateway.ts';
import { RateLimit } from '../../lib/noon/rate-limit.ts';
import { Responder } from '../../lib/noon/responder.ts';
import { openTransport } from '../../lib/noon/transport.ts';
import { VirtualClock } from '../support/virtual-clock.ts';

async function start(switches = {}, ownerTraits = { isOwner: true }) {
  const clock = new VirtualClock();
  const noon = new NoonSimulator(clock, { reuseKeyPairs: true, ...switches });
  onTestFinished(() => noon.close());
  const { directory } = noon;
  const owner = directory.addAccount('owner', ownerTraits);
  const shop = directory.addAccount('shop');
  const stored = { key: directory.addKey(owner), reads: 0 };
  const transport = openTransport(new Dialer(new URL(await noon.urlFrom('198.51.100.7'))));
  const timed = { prepare: transport.prepare, send: (...args) => clock.turn(() => transport.send(...args)) };
  const gateway = new Gateway(timed, new RateLimit(clock, 1500), clock, 10_000);
  const readKey = async () => (stored.reads++, parseKeyFile(JSON.stringify(stored.key)));
  const count = (name) => noon.calls.filter((call) => call.name === name).length;
  const options = { budget: { deadline: clock.now() + 600_000 } };
  const target = { channelIdentifier: shop.channelIdentifier };
  return {
    clock,
    noon,
    directory,
    owner,
    shop,
    target,
    stored,
    count,
    options,
    client: new Responder(gateway, { readKey }),
  };
}

const noLock = { addresses: [] };

describe('removing', () => {
  test('remove-all sends no key_id at all, and gives the count and the request id', async () => {
    const { client, directory, shop, target, noon, options } = await start({ emptyKeyId: 'error' });
    directory.addKey(shop);
    directory.addKey(shop);
    expect(await client.removeAllKeys(target, options)).toEqual({
      removed: 2,
      requestId: noon.calls[1].requestId,
    });
    expect(noon.calls[1].body).toEqual({ channel_identifier: shop.channelIdentifier });
  });

  test.each([undefined, null, '', '  ', 0, {}])('the key id %j never reaches the wire', async (keyId) => {
    const { client, directory, shop, target, noon, options } = await start();
    directory.addKey(shop);
    await expect(client.removeKey(target, keyId, options)).rejects.toMatchObject({ code: 'key-id-missing' });
    expect([noon.calls.length, shop.keys.size]).toEqual([0, 1]);
  });

  test('removing one key leaves the others', async () => {
    const { client, directory, shop, options } = await start();
    const [first, second] = [directory.addKey(shop), directory.addKey(shop)];
    await client.removeKey({ userCode: shop.userCode, channelIdentifier: 'ignored' }, first.key_id, options);
    expect([...shop.keys].map(({ id }) => id)).toEqual([second.key_id]);
  });

  test.each([
    ['HTML', { status: 200, body: '<html>Sign in</html>' }],
    ['an empty body', { status: 200, body: '' }],
    ['a count that is no number', json(200, { success: true, credentials_removed: 'some' })],
    ['success: false', json(200, { success: false, credentials_removed: 0 })],
  ])('a 200 with %s is no success', async (_name, answer) => {
    const { client, target, noon, options } = await start();
    noon.fault = ({ name }) => (name === 'remove' ? answer : undefined);
    await expect(client.removeAllKeys(target, options)).rejects.toMatchObject({
      code: 'unexpected-answer',
      retryable: true,
    });
  });
});

describe('evidence', () => {
  test.each(['left-out', 'string'])('a count of zero may be %s', async (countOfZero) => {
    const { client, target, options } = await start({ countOfZero });
    expect((await client.removeAllKeys(target, options)).removed).toBe(0);
  });

  test.each([cdnPage(403), cdnPage(404), json(403, { message: 'Forbidden' })])(
    "an answer that is not Noon's is tried again, and blames no role: %j",
    async (page) => {
      const { client, target, noon, count, options } = await start();
      noon.fault = ({ name }) => (name === 'remove' ? page : undefined);
      const error = await client.removeAllKeys(target, options).catch((thrown) => thrown);
      expect([error.code, error.retryable, count('remove')]).toEqual(['unexpected-answer', true, 5]);
      expect(error.message + error.cure).not.toMatch(/role|Noon answered/);
    },
  );
});

describe('sessions', () => {
  test('renewed cookies are taken up, also by calls that were on their way', async () => {
    const { client, target, count, options } = await start({ renewsCookies: true });
    await client.identify(options);
    await client.removeAllKeys(target, options);
    await client.removeAllKeys(target, options);
    expect([count('login'), count('remove')]).toEqual([1, 2]);
    const removals = await Promise.all([1, 2, 3, 4].map(() => client.removeAllKeys(target, options)));
    expect(removals.map(({ removed }) => removed)).toEqual([0, 0, 0, 0]);
  });

  test.each(['{}', ''])('many callers share one login, whose body may be %j', async (loginBody) => {
    const { client, target, count, options } = await start({ loginBody });
    await Promise.all(Array.from({ length: 10 }, () => client.removeAllKeys(target, options)));
    expect(count('login')).toBe(1);
  });

  test.each([307, 401])(
    'a session refused with %i brings one new login, with the secret read afresh',
    async (withoutSession) => {
      const { client, directory, owner, target, stored, count, options } = await start({
        withoutSession,
        sessionOutlivesKey: false,
      });
      await client.removeAllKeys(target, options);
      directory.removeKey(stored.key.key_id);
      stored.key = directory.addKey(owner);
      await Promise.all([client.removeAllKeys(target, options), client.createKey(target, noLock, options)]);
      expect([count('login'), stored.reads]).toEqual([2, 2]);
    },
  );

  test('a session that is refused again is not chased', async () => {
    const { client, target, noon, count, options } = await start();
    noon.fault = ({ name }) =>
      name === 'remove' ? { status: 307, body: '', headers: { location: '/login' } } : undefined;
    await expect(client.removeAllKeys(target, options)).rejects.toMatchObject({ code: 'session-refused' });
    expect([count('login'), count('remove')]).toEqual([2, 2]);
  });

  test('each login attempt has a new token', async () => {
    const { client, noon, count, options } = await start();
    noon.fault = () => (count('login') === 1 ? 'lose-answer' : undefined);
    await client.session(options.budget);
    expect(noon.calls.map(({ status }) => status)).toEqual([200, 200]);
  });

  test('an error that echoes the cookie does not pass it on', async () => {
    const { client, target, noon, options } = await start();
    const { cookie } = await client.session(options.budget);
    noon.fault = () => json(400, { message: `Bad header ${cookie}` });
    const { message } = await client.removeAllKeys(target, options).catch((error) => error);
    expect(message).toMatch(/Bad header \[redacted\]; \[redacted\]$/);
  });
});

describe('retries', () => {
  test.each([
    ['a 502', BAD_GATEWAY],
    ['a dropped connection', 'drop'],
  ])('a removal is repeated after %s', async (_name, fault) => {
    const { client, target, noon, count, options } = await start();
    noon.fault = ({ name }) => (name === 'remove' && count('remove') < 3 ? fault : undefined);
    await client.removeAllKeys(target, options);
    expect(count('remove')).toBe(3);
  });

  test.each([
    ['a 502', BAD_GATEWAY],
    ['a lost answer', 'lose-answer'],
    ['silence', 'hang'],
  ])('a create is not repeated after %s', async (_name, fault) => {
    const { client, target, noon, count, options } = await start();
    noon.fault = ({ name }) => (name === 'create' ? fault : undefined);
    await expect(client.createKey(target, noLock, { ...options, timeoutMs: 500 })).rejects.toMatchObject({
      mayHaveLanded: true,
    });
    expect(count('create')).toBe(1);
  });

  test('a 429 is waited out, for a create too', async () => {
    const { client, clock, shop, target, count, options } = await start({ requestsPerWindow: 1 });
    const startedAt = clock.now();
    await client.createKey(target, noLock, options);
    await client.createKey(target, noLock, options);
    expect([count('create'), shop.keys.size, Math.round((clock.now() - startedAt) / 1000)]).toEqual([
      3, 2, 60,
    ]);
  });

  test('Retry-After is honoured, but not past the deadline', async () => {
    const { client, clock, target, noon, count } = await start();
    noon.fault = ({ name }) =>
      name === 'remove' ? { status: 429, body: '', headers: { 'retry-after': '20' } } : undefined;
    const deadline = clock.now() + 50_000;
    await expect(client.removeAllKeys(target, { budget: { deadline } })).rejects.toMatchObject({
      code: 'out-of-time',
    });
    expect([count('remove'), clock.now() < deadline]).toEqual([3, true]);
  });

  test('a refused connection is known not to have arrived', async () => {
    const send = openTransport(new Dialer(new URL('http://127.0.0.1:9'))).send(
      { name: 'create', path: '/', body: {} },
      5000,
    );
    await expect(send).rejects.toMatchObject({ code: 'unreachable', mayHaveLanded: false });
  });
});

describe.each([
  { envelope: 'nested', errorStatus: 400 },
  { envelope: 'flat', errorStatus: 403, quotaAnswers429: true },
  { envelope: 'html', errorStatus: 404 },
])('errors in the $envelope envelope with status $errorStatus', (switches) => {
  test('each documented cause is a typed error with a cure and the request id', async () => {
    const { client, directory, target, noon, options } = await start(switches);
    const named = (name, traits) => ({
      channelIdentifier: directory.addAccount(name, traits).channelIdentifier,
    });
    const create = (who, key = noLock) => client.createKey(who, key, options);
    const remove = (who) => client.removeAllKeys(who, options);
    const cases = [
      ...[create, remove].flatMap((call) => [
        ['account-not-found', () => call({ userCode: 'nobody' })],
        ['not-a-service-account', () => call(named('person', { isServiceAccount: false }))],
        ['wrong-project', () => call(named('ksa', { project: 'PRJ9' }))],
      ]),
      ['account-inactive', () => create(named('off', { isActive: false }))],
      ['quota-full', () => create(named('full', { quota: 0 }))],
      ['too-many-addresses', () => create(target, { addresses: Array(11).fill('203.0.113.1') })],
      ['bad-expiry', () => create(target, { addresses: [], expiresAt: 1e15 })],
      ['refused', () => create(target, { addresses: ['203.0.113.0/24'] })],
    ].filter(([code]) => code !== 'refused' || switches.errorStatus !== 403);
    for (const [code, call] of cases) {
      const error = await call().catch((thrown) => thrown);
      expect(error).toMatchObject({
        code,
        retryable: false,
        cure: expect.stringMatching(/\w/),
        requestId: noon.calls.at(-1).requestId,
      });
    }
  });

  test('a missing role and an unknown key are told apart', async () => {
    const { client, directory, stored, target, options } = await start(switches, { isOwner: false });
    await expect(client.removeAllKeys(target, options)).rejects.toMatchObject({ code: 'permission-denied' });
    directory.removeKey(stored.key.key_id);
    await expect(client.logInAfresh(options.budget)).rejects.toMatchObject({ code: 'key-refused' });
  });
});

describe('the simulator', () => {
  test.each([
    [{}, 'healthy'],
    [{ sessionOutlivesKey: false }, 'healthy'],
    [{ deactivationEndsSessions: true }, 'key-refused'],
  ])('with %j, the session of a deactivated account is %s', async (switches, expected) => {
    const { client, owner, target, options } = await start(switches);
    await client.session(options.budget);
    owner.isActive = false;
    expect((await client.removeAllKeys(target, options).catch((error) => error)).code ?? 'healthy').toBe(
      expected,
    );
  });

  test.each([
    [true, 'account-not-found'],
    [false, undefined],
  ])('heeds the case of an identifier: %s', async (caseMatters, code) => {
    const { client, shop, options } = await start({ caseMatters });
    const shouted = { channelIdentifier: shop.channelIdentifier.toUpperCase() };
    expect((await client.removeAllKeys(shouted, options).catch((error) => error)).code).toBe(code);
  });

  test.each([
    ['own-words', 'address-refused'],
    ['as-a-dead-key', 'key-refused'],
  ])('refuses a wrong address (%s)', async (wrongAddress, code) => {
    const { client, directory, owner, stored, options } = await start({ wrongAddress });
    stored.key = directory.addKey(owner, { addresses: ['192.0.2.1'] });
    await expect(client.session(options.budget)).rejects.toMatchObject({ code });
  });

  test('refuses a wrong signature, a repeated token, an old token and a missing User-Agent', async () => {
    const { client, clock, directory, owner, noon, stored, options } = await start();
    await client.session(options.budget);
    const url = `${await noon.urlFrom('198.51.100.7')}/identity/public/v1/api/login`;
    const replay = async (headers) =>
      (await fetch(url, { method: 'POST', headers, body: JSON.stringify(noon.calls[0].body) })).text();
    expect(await replay()).toContain('repeated jti');
    expect(await replay({ 'user-agent': '' })).toContain('User-Agent is required');
    clock.skip(301_000);
    expect(await replay()).toContain('Invalid iat');
    stored.key = { ...stored.key, private_key: directory.addKey(owner).private_key };
    await expect(client.logInAfresh(options.budget)).rejects.toThrow('Invalid token signature');
  });
});
