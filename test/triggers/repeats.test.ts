import { describe, expect, test } from 'vitest';
import { snsEvent } from '../../drill/alarm-events.ts';
import { ALARM } from '../../drill/businesses.ts';
import { DAY, HOUR, isoTime, MINUTE } from '../../lib/util/time.ts';
import { LOCK, sampleEvent, startScene } from '../support/scene.ts';

async function start(mode = 'enforce') {
  const sources = [
    { alarm: ALARM },
    { alert: 'NoonKeyMisuse' },
    { guardDuty: { types: ['Unauth*'] } },
    { securityHub: { types: ['TTPs/*'] } },
  ];
  const triggers = sources.map((source) => ({ ...source, accounts: ['shop'], mode }));
  const scene = await startScene({ policy: { triggers } });
  /** Gives the outcome, and how many messages the event brought. */
  scene.send = async (event, waitMs = 0) => {
    scene.clock.skip(waitMs);
    const before = scene.world.notifications.length;
    const { outcome } = await scene.lock(typeof event === 'function' ? event() : event);
    return `${outcome} ${scene.world.notifications.length - before}`;
  };
  scene.dealWith = async (event) => (await scene.lock(event), scene.reissue());
  return scene;
}

function guardDuty(lastSeenAt) {
  const event = sampleEvent('guardduty');
  event.detail.service.eventLastSeen = isoTime(lastSeenAt);
  return event;
}

function securityHub(lastSeenAt, sentAt = lastSeenAt, fields = {}) {
  const event = { ...sampleEvent('security-hub'), time: isoTime(sentAt) };
  Object.assign(event.detail.findings[0], {
    LastObservedAt: isoTime(lastSeenAt),
    UpdatedAt: isoTime(sentAt),
    ...fields,
  });
  return event;
}

describe('a finding', () => {
  const noted = { Note: { Text: 'Dealt with' } };

  test.each([guardDuty, securityHub])('with new activity under its old id locks again', async (finding) => {
    const scene = await start();
    await scene.dealWith(finding(scene.clock.now()));
    expect([await scene.send(() => finding(scene.clock.now()), 3 * DAY), scene.keyIds()]).toEqual([
      'contained 1',
      [],
    ]);
  });

  test('with the same activity is quiet by either route, and with a note added weeks later', async () => {
    const scene = await start();
    const at = scene.clock.now();
    await scene.dealWith(guardDuty(at));
    expect([
      await scene.send(securityHub(at), HOUR),
      await scene.send(securityHub(at, at + 20 * DAY, noted), 20 * DAY),
    ]).toEqual(['duplicate 0', 'duplicate 0']);
  });

  test('with activity from before the present key is old, under any id', async () => {
    const scene = await start();
    await scene.lock();
    scene.clock.skip(HOUR);
    const at = scene.clock.now();
    await scene.reissue();
    expect([await scene.send(guardDuty(at), 6 * HOUR), scene.keyIds().length]).toEqual(['duplicate 1', 1]);
  });

  test.each([noted, { Workflow: { Status: 'NOTIFIED' } }])(
    'that is only edited, and was never locked for, is told and revokes nothing',
    async (edit) => {
      const scene = await start();
      const at = scene.clock.now();
      expect([await scene.send(securityHub(at, at + 20 * DAY, edit), 20 * DAY), scene.lastMessage()]).toEqual(
        ['would-revoke 1', expect.stringContaining('no activity since 2027-01-01')],
      );
      expect(await scene.send(() => securityHub(scene.clock.now(), scene.clock.now() + HOUR, edit))).toBe(
        'contained 1',
      );
    },
  );

  test('that comes late, with no edit, locks', async () => {
    const scene = await start();
    expect(await scene.send(securityHub(scene.clock.now(), scene.clock.now() + 3 * DAY), 3 * DAY)).toBe(
      'contained 1',
    );
  });

  test('of a check that is run again and still fails is told, and locks only once', async () => {
    const scene = await start();
    const fields = { Compliance: { Status: 'FAILED' }, FirstObservedAt: isoTime(scene.clock.now()) };
    const rerun = () => securityHub(scene.clock.now(), scene.clock.now(), fields);
    await scene.dealWith(rerun());
    expect(await scene.send(rerun, 12 * HOUR)).toBe('duplicate 1');
  });
});

describe('what is passed over on an active account', () => {
  test.each([
    ['a reused id', () => snsEvent({ ...LOCK, id: 'INC-1' }), 'its id has been used before'],
    ['an alert that is still firing', () => sampleEvent('alertmanager'), 'still firing'],
  ])('is told, daily at most: %s', async (_name, event, why) => {
    const scene = await start();
    await scene.dealWith(event());
    const heard = [];
    for (const waitMs of [MINUTE, 4 * HOUR, 4 * HOUR, 20 * HOUR]) heard.push(await scene.send(event, waitMs));
    expect(heard).toEqual(['duplicate 0', 'duplicate 1', 'duplicate 0', 'duplicate 1']);
    expect([scene.lastMessage(), scene.lastSeverity()]).toEqual([
      expect.stringMatching(new RegExp(`NOTHING was revoked[^]*noon-lockdown lock shop[^]*${why}`)),
      'high',
    ]);
    expect([
      (await scene.history())[0].result.outcome,
      (await scene.row()).latest.lockdown.result.outcome,
      scene.keyIds().length,
    ]).toEqual(['duplicate', 'contained', 1]);
  });

  test('is told for a monitor whose clock is slow, and its twin is not', async () => {
    const scene = await start();
    await scene.dealWith(scene.alarm());
    const at = scene.clock.now() - 10 * MINUTE;
    expect([
      await scene.send(scene.alarm('sns', at), MINUTE),
      await scene.send(scene.alarm('direct', at), 2 * DAY),
    ]).toEqual(['duplicate 1', 'duplicate 0']);
  });

  test('is not told for a twin by a second route, however late, nor on a locked account', async () => {
    const scene = await start();
    const at = scene.clock.now();
    await scene.lock(scene.alarm('sns', at));
    expect(await scene.send(scene.alarm('sns', at - 1000))).toBe('duplicate 0');
    await scene.reissue();
    const twins = [
      await scene.send(scene.alarm('eventbridge', at), 5 * HOUR),
      await scene.send(scene.alarm('direct', at - 1000)),
    ];
    expect(twins).toEqual(['duplicate 0', 'duplicate 0']);
  });
});

describe('in observe mode', () => {
  test('one alarm sends one message, by whatever routes, and a new alarm another', async () => {
    const scene = await start('observe');
    const at = scene.clock.now();
    await Promise.all(['sns', 'eventbridge'].map((route) => scene.cold('lockdown', scene.alarm(route, at))));
    expect([
      scene.world.notifications.length,
      await scene.send(scene.alarm('direct', at), 2 * DAY),
      await scene.send(scene.alarm()),
    ]).toEqual([1, 'would-revoke 0', 'would-revoke 1']);
  });

  test('an alert that keeps firing is told daily', async () => {
    const scene = await start('observe');
    const heard = [];
    for (const waitMs of [0, 4 * HOUR, 20 * HOUR])
      heard.push(await scene.send(sampleEvent('alertmanager'), waitMs));
    expect(heard).toEqual(['would-revoke 1', 'would-revoke 0', 'would-revoke 1']);
  });

  test('people hear with the ledger down, and from the retry when the topic was', async () => {
    const scene = await start('observe');
    const event = scene.alarm();
    scene.fault = ({ port }) => (port === 'topics' ? 'fail' : undefined);
    await scene.thrown('lockdown', event);
    scene.fault = () => undefined;
    expect(await scene.send(event, MINUTE)).toBe('would-revoke 1');
    scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
    expect(await scene.send(scene.alarm())).toBe('would-revoke 1');
  });
});
