import { describe, expect, test } from 'vitest';
import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { addRequest, inBrief, secretOf, startSellers } from '../support/members.ts';

describe('a seller that joins', () => {
  test("gets a key on the group's terms, and the one that was handed in goes after the overlap", async () => {
    const scene = await startSellers({ terms: { expiresAfterDays: 90, rotateAfterDays: 30 } });
    const exchange = scene.exchange('riyadh');
    const [added, renewed] = await scene.join('riyadh', exchange, { label: 'متجر النور' });

    expect(added).toMatchObject({
      account: 'riyadh',
      outcome: 'added',
      group: 'sellers',
      secret: 'noon/sellers/riyadh',
      projectCode: 'PRJ7001',
    });
    expect(scene.secretKey('riyadh')).toMatchObject({ key_id: renewed.keyId, project_code: 'PRJ7001' });
    expect(scene.noon.directory.keys.get(renewed.keyId).expiresAt).toBeGreaterThan(
      scene.clock.now() + 89 * DAY,
    );
    expect([await scene.works('riyadh'), await scene.works('riyadh', ADDRESS.intruder)]).toEqual([
      true,
      false,
    ]);

    await scene.after(23 * HOUR);
    expect(scene.keysOf('riyadh')).toEqual([exchange.result.key_id, renewed.keyId]);
    await scene.after(2 * HOUR);
    expect(scene.keysOf('riyadh')).toEqual([renewed.keyId]);

    expect(await scene.after(30 * DAY)).toContain('riyadh renewed');
    expect(scene.secretKey('riyadh').project_code).toBe('PRJ7001');
    expect(await scene.failures()).toEqual([]);
  });

  test('is in the history at once, and in the next routine message', async () => {
    const scene = await startSellers({ members: ['riyadh'] });
    expect((await scene.history('riyadh')).map(({ result }) => result.outcome).sort()).toEqual([
      'added',
      'renewed',
    ]);
    expect(scene.world.notifications).toEqual([]);

    await scene.after(2 * DAY);
    expect(scene.world.notifications.map(({ message }) => message).join()).toContain(
      'riyadh: added to sellers',
    );
  });

  test.each([
    ['the key file', ({ result }) => result],
    ["the answer's text", (exchange) => JSON.stringify(exchange)],
  ])('may come as %s', async (_form, shape) => {
    const scene = await startSellers();
    const results = await scene.join('riyadh', shape(scene.exchange('riyadh')));
    expect(inBrief(results)).toEqual(['riyadh added', 'riyadh renewed']);
  });

  test('is named after its identifier if no name is given, and past a name that is taken', async () => {
    const scene = await startSellers();
    await scene.join('riyadh', scene.exchange('other'));
    const [first] = await scene.join(undefined, scene.exchange('jeddah'));
    const [second] = await scene.join(undefined, scene.exchange('riyadh'));

    expect(first).toMatchObject({ account: 'jeddah', secret: secretOf('jeddah') });
    expect(second.account).toMatch(/^riyadh.+/);
    expect(scene.secretKey('riyadh').channel_identifier).toMatch(/^other@/);
  });

  test("does not keep a label that is another account's name", async () => {
    const scene = await startSellers({ members: ['jeddah'] });
    for (const [name, label] of [
      ['riyadh', 'Shop'],
      ['dammam', 'jeddah'],
    ])
      expect((await scene.join(name, undefined, { label }))[0].notes).toEqual([
        expect.stringContaining('label was not kept'),
      ]);
  });

  test('waits for a key that Noon does not know yet, and for a secret that AWS does not', async () => {
    const scene = await startSellers({ switches: { newKeyDelayMs: 900 } });
    scene.aws.secrets.lagAfterCreate = 2;
    expect(inBrief(await scene.join('riyadh'))).toEqual(['riyadh added', 'riyadh renewed']);
  });

  test('works on its first key if Noon makes no other, until the next sweep', async () => {
    const scene = await startSellers();
    const exchange = scene.exchange('riyadh');
    scene.failNoon('create', { status: 400, body: '{"error":{"message":"Not now"}}' }, 9);
    const [added, failure] = await scene.join('riyadh', exchange);

    expect([added.outcome, failure.outcome]).toEqual(['added', 'failed']);
    expect(scene.secretKey('riyadh')).toMatchObject({
      key_id: exchange.result.key_id,
      project_code: 'PRJ7001',
    });
    expect(scene.lastMessage()).toContain('no IP lock');

    scene.noon.fault = () => undefined;
    expect(await scene.after(HOUR)).toContain('riyadh renewed');
    expect(await scene.works('riyadh', ADDRESS.intruder)).toBe(false);
  });
});

describe('whose key it is', () => {
  test("rests on Noon's word, whatever the file says", async () => {
    const scene = await startSellers();
    const { channelIdentifier, userCode } = scene.owner;
    const forged = {
      ...scene.exchange('thief').result,
      channel_identifier: channelIdentifier,
      user_code: userCode,
    };

    expect(inBrief(await scene.join('thief', forged))).toEqual(['thief added', 'thief renewed']);
    expect(scene.keyIds(scene.owner)).toEqual([scene.responderKey.key_id]);
    expect(scene.keysOf('thief')).toContain(scene.secretKey('thief').key_id);

    await scene.lock({ action: 'lockdown', accounts: ['thief'] });
    expect([scene.keysOf('thief'), scene.keyIds(scene.owner).length]).toEqual([[], 1]);
  });

  const asSeller = (key) => ({ ...key, channel_identifier: 'riyadh@p1234.idp.noon.partners' });
  test.each([
    ["the responder's key", 'responders-account', ({ responderKey }) => asSeller(responderKey)],
    ["another key of the responder's account", 'responders-account', (s) => s.noon.directory.addKey(s.owner)],
    ["a listed account's key", 'already-guarded', ({ shop }) => asSeller(shop.key)],
    ["a member's second key", 'already-guarded', (s) => s.exchange('jeddah')],
    [
      'a revoked key',
      'bad-key-file',
      (s) => {
        const { result } = s.exchange('riyadh');
        s.noon.directory.removeKey(result.key_id);
        return result;
      },
    ],
    [
      'a key of another project',
      'wrong-project',
      ({ noon: { directory } }) =>
        directory.addKey(
          directory.addAccount('far', { project: 'PRJ9', channelIdentifier: 'far@p9.idp.noon.partners' }),
        ),
    ],
  ])('%s is refused, and nothing changes', async (_what, code, keyIn) => {
    const scene = await startSellers({ members: ['jeddah'] });
    const key = keyIn(scene);
    const before = [scene.keyCalls().length, scene.aws.secrets.get(RESPONDER_SECRET)];

    expect(await scene.join('riyadh', key)).toMatchObject([{ outcome: 'failed', code }]);
    expect([scene.keyCalls().length, scene.aws.secrets.get(RESPONDER_SECRET)]).toEqual(before);
    expect(scene.aws.secrets.get(secretOf('riyadh'))).toBeUndefined();
    expect(scene.lastMessage()).toContain('Adding a member FAILED');
  });

  test('a listed account is known by its user code too', async () => {
    const scene = await startSellers();
    await scene.change({ channelIdentifier: undefined, userCode: scene.shop.account.userCode });
    expect(await scene.join('riyadh', scene.shop.key)).toMatchObject([{ code: 'already-guarded' }]);
  });

  test('a locked member cannot get round its lock by joining again', async () => {
    const scene = await startSellers({ members: ['riyadh'] });
    await scene.lock({ action: 'lockdown', accounts: ['riyadh'] });
    for (const name of ['riyadh', 'fresh'])
      expect(await scene.join(name, scene.exchange('riyadh'))).toMatchObject([{ code: 'already-guarded' }]);
    expect(await scene.works('riyadh')).toBe(false);
  });
});

describe('a name', () => {
  test.each([
    ['shop', 'the account shop of the policy'],
    ['jeddah', 'another member has it'],
    ['foreign', 'the secret noon/sellers/foreign'],
  ])('%s is taken', async (name, why) => {
    const scene = await startSellers({ members: ['jeddah'] });
    scene.aws.secrets.set(secretOf('foreign'), 'a database password');
    const [{ code, error }] = await scene.join(name, scene.exchange('riyadh'));

    expect([code, error]).toEqual(['name-taken', expect.stringContaining(why)]);
    expect(scene.aws.secrets.get(secretOf('foreign'))).toBe('a database password');
    expect(inBrief(await scene.join('riyadh'))).toEqual(['riyadh added', 'riyadh renewed']);
  });

  test('goes to one of two sellers that ask for it at once', async () => {
    const scene = await startSellers();
    const calls = ['a', 'b'].map((seller) =>
      scene.cold('accounts', addRequest('riyadh', scene.exchange(seller))),
    );
    const firsts = (await Promise.all(calls)).map(({ results: [{ code, outcome }] }) => code ?? outcome);

    expect(firsts.toSorted()).toEqual(['added', 'name-taken']);
    expect(scene.keysOf(firsts[0] === 'added' ? 'a' : 'b')).toContain(scene.secretKey('riyadh').key_id);
  });
});

test('repeats of a call, at once or later, make one member and one key', async () => {
  const scene = await startSellers();
  const request = addRequest(undefined, scene.exchange('riyadh'));
  const reports = await Promise.all([1, 2, 3].map(() => scene.cold('accounts', request)));
  scene.clock.skip(HOUR);
  reports.push(await scene.cold('accounts', request));

  expect(reports.map(({ results }) => inBrief(results)[0])).toEqual(Array(4).fill('riyadh added'));
  expect(scene.noonCalls('create')).toHaveLength(1);
});

test.each([
  [
    'an unknown group',
    (key) => ({ ...addRequest('riyadh', key), group: 'seller' }),
    'Did you mean "sellers"?',
  ],
  ['a name that leaves the prefix', (key) => addRequest('../responder', key), '"name" must'],
  ['a key as the name', (key) => addRequest(key.result.private_key, key), '"name" must'],
  [
    'a key as the group',
    (key) => addRequest('riyadh', key, { group: key.result.private_key }),
    'no open group',
  ],
  ['a key as the action', (key) => ({ action: key.result.private_key }), '"action" must be'],
  ['a key as a field', (key) => addRequest('riyadh', key, { [key.result.private_key]: 1 }), 'equest'],
  [
    'a key as the label',
    (key) => addRequest('riyadh', key, { label: key.result.private_key }),
    '"label" must',
  ],
  ['a key as the reason', (key) => addRequest('shop', key, { reason: JSON.stringify(key) }), 'is taken'],
  [
    'a key as an account',
    (key) => ({ action: 'remove', keys: 'leave', accounts: [key.result.private_key] }),
    'no account',
  ],
  ['a key that is cut short', (key) => addRequest('riyadh', JSON.stringify(key).slice(0, 900)), 'key'],
  ['no key', () => addRequest('riyadh'), 'key'],
  ['the answer alone', (key) => key, '"action" must be'],
])(
  '%s is refused with its cause, and no part of the key is written anywhere',
  async (_what, request, cause) => {
    const scene = await startSellers();
    const key = scene.exchange('riyadh');
    const results = await scene.call('accounts', request(key));
    expect(results).toMatchObject([
      { outcome: 'failed', error: expect.stringContaining(cause), retryable: false },
    ]);

    const { logs, aws, deployed } = scene.world;
    const written = JSON.stringify([
      results,
      logs,
      aws.sns.published,
      await deployed.ports.ledger.history(undefined, 99),
    ]);
    expect(written).not.toContain(key.result.private_key.split('\n')[1].slice(0, 24));
  },
);

test('with the ledger down nobody joins, the call does not throw, and a repeat succeeds', async () => {
  const scene = await startSellers();
  const key = scene.exchange('riyadh');
  scene.stopLedger();
  expect(await scene.join('riyadh', key)).toMatchObject([{ outcome: 'failed', retryable: true }]);

  scene.stopLedger(false);
  expect(inBrief(await scene.join('riyadh', key))).toEqual(['riyadh added', 'riyadh renewed']);
});
