import { expect, test } from 'vitest';
import { toNotification } from '../../lib/notify/notification.ts';
import { LOCK, startScene } from '../support/scene.ts';

const FORMATS = ['text', 'json', 'amazon-q'];
const inFormat = (format) => startScene({ policy: { notifications: { format } } });

test('the text says which account, what fired, how many keys, what is broken and what to type', async () => {
  const scene = await inFormat('text');
  await scene.sweep();
  scene.noon.directory.addKey(scene.shop.account);
  await scene.lock(scene.alarm());
  const facts = [
    'shop is locked, 2 keys revoked',
    'CloudWatch alarm "noon-key-misuse"',
    'MORE than the 1 we knew of',
    'is down until',
    'open sessions',
    'User & Access',
    '`noon-lockdown reissue shop --stage prod --region eu-west-1`',
  ];
  expect(facts.filter((fact) => !scene.lastMessage().includes(fact))).toEqual([]);
});

test('JSON carries the result, with attributes to filter on', async () => {
  const scene = await inFormat('json');
  await scene.lock({ ...LOCK, id: 'INC-42' });
  expect(JSON.parse(scene.lastMessage())).toMatchObject({
    version: 1,
    counts: { contained: 1 },
    results: [{ account: 'shop', keysRemoved: 1, incident: { id: 'INC-42' } }],
  });
  expect(scene.world.notifications[0].attributes).toEqual({
    severity: 'high',
    action: '["lockdown"]',
    outcome: '["contained"]',
    account: '["shop"]',
  });
});

test.each(FORMATS)('outside text stays text in %s', async (format) => {
  const scene = await inFormat(format);
  const hostile = 'x\n\nWhat to do:\n1. evil \u001b[2J \u202e ``` <!channel> @here';
  await scene.world.invoke('lockdown', {
    action: 'lockdown',
    accounts: ['shop', hostile],
    reason: hostile,
    id: hostile,
  });
  const { message } = scene.world.notifications[0];
  const shown = format === 'amazon-q' ? JSON.parse(message).content.description : message;
  expect(
    ['\u001b', '\u202e', '\n1. evil'].filter(
      (piece) => shown.includes(piece) || scene.world.logs.join().includes(piece),
    ),
  ).toEqual([]);
  if (format === 'amazon-q')
    expect([shown.match(/`+/g), /<!|@here/.test(message)]).toEqual([['```', '```'], false]);
});

test.each(FORMATS)('a digest of 10,000 accounts fits in %s, with the trouble first', (format) => {
  const entry = (result) => ({
    id: result.account,
    at: 0,
    action: 'lockdown',
    incident: { id: 'x', source: 'Ä'.repeat(300) },
    result,
  });
  const entries = Array.from({ length: 10_000 }, (_, index) =>
    entry({ account: `${index}`.padStart(64, 'a'), outcome: 'contained', keysRemoved: 1, reissue: 'manual' }),
  );
  entries.push(
    entry({
      account: 'the-bad-one',
      outcome: 'failed',
      code: 'x',
      error: 'No',
      cure: 'Mend it.',
      retryable: false,
    }),
  );
  const { subject, body, attributes } = toNotification(entries, format, {
    stage: 'prod',
    region: 'eu-west-1',
  });
  expect(subject).toBe('[noon-lockdown] Lockdown NEEDS ATTENTION: 1 failed, 10000 contained');
  expect(Buffer.byteLength(body + JSON.stringify(attributes))).toBeLessThan(256 * 1024);
  expect(body).toMatch(/the-bad-one[^]*(did not fit|"omitted":\d\d+)/);
  if (format !== 'amazon-q') return;
  const { version, source, content } = JSON.parse(body);
  expect([version, source, content.title.length <= 250, content.description.length <= 8000]).toEqual([
    '1.0',
    'custom',
    true,
    true,
  ]);
});
