import { expect, test } from 'vitest';
import {
  isFull,
  mailboxOf,
  withBulletin,
  withoutItem,
  withoutStaleItems,
  withQueued,
  withRecoveries,
} from '../../lib/channels/channel-row.ts';
import { withRemoved } from '../../lib/ledger/transitions/account.ts';
import { DAY } from '../../lib/util/time.ts';
import { NOW, row } from '../support/builders.ts';

const PAGER = { isPager: true, minSeverity: 'high' };
const CHAT = { isPager: false, minSeverity: 'high' };
const down = (name, at = NOW) => ({ name, row: name, type: 'locked', level: 'high', at });
const bulletin = (id, matter, recovered = []) => ({
  id,
  message: { title: id, text: '', steps: [] },
  updates: [{ key: 'one', title: id, level: 'high', at: NOW, waiting: [down('shop')], ...matter }],
  recovered,
});
const heard = (channel, ...updates) =>
  updates.reduce(
    (before, matter, index) => withBulletin(before, channel, bulletin(`b${index}`, matter), NOW),
    row(),
  );
const letters = (found) =>
  mailboxOf(found).queue.map(({ kind, turn, level, message }) =>
    kind === 'message' ? message.title : `${kind} ${turn} ${level}`,
  );
const progress = (rows, others = []) => ({
  rows: new Map(rows.map(([id, found]) => [id, { ...found, id }])),
  others: new Map(others),
});
const BACK = [['shop', row({ unlockedAt: NOW })]];

test.each([
  ['info', []],
  ['high high', ['page 0 high', 'page 0 high']],
  ['high trouble', ['page 0 high', 'page 1 trouble']],
  ['trouble high', ['page 0 trouble']],
  ['trouble info trouble', ['page 0 trouble', 'page 0 trouble']],
  ['trouble info high', ['page 0 trouble']],
  ['trouble high trouble contested', ['page 0 trouble', 'page 1 trouble', 'page 2 contested']],
])('an incident that goes %s', (levels, expected) => {
  expect(letters(heard(PAGER, ...levels.split(' ').map((level) => ({ level }))))).toEqual(expected);
});

test('an incident that says it is over resolves each of its pages, and only if it had any', () => {
  const over = { level: 'info', isOver: true };
  const ended = heard(PAGER, {}, { level: 'critical' }, over);
  expect([letters(ended).slice(2), mailboxOf(ended).alerts]).toEqual([
    ['resolve 0 high', 'resolve 1 critical'],
    [],
  ]);
  expect(letters(heard({ ...PAGER, minSeverity: 'info' }, over))).toEqual([]);
  expect([letters(heard(CHAT, over)), letters(heard(CHAT, {}, over))]).toEqual([[], ['b0', 'b1']]);
});

test('a bulletin is taken once, even after its letter has gone', () => {
  const sent = withoutItem(heard(CHAT, {}, {}), 'b0');
  expect(letters(sent)).toEqual(['b1']);
  expect(withBulletin(sent, CHAT, bulletin('b0'), NOW)).toBe(sent);
});

test.each([
  ['is unlocked since', BACK, true],
  ['was removed', [['shop', withRemoved(row({ status: 'locked' }), NOW)]], true],
  ['was unlocked before', [['shop', row({ unlockedAt: NOW - 1 })]], false],
  ['was never unlocked', [['shop', row()]], false],
  ['is locked again', [['shop', row({ status: 'locked', unlockedAt: NOW })]], false],
  ['is unknown', [], false],
])('an alert whose account %s', (_name, rows, isOver) => {
  const before = heard(PAGER, {});
  const after = withRecoveries(before, PAGER, progress(rows), undefined, NOW);
  expect([letters(after).slice(1), after === before]).toEqual([isOver ? ['resolve 0 high'] : [], !isOver]);
});

test('an account is judged by its latest news, in whatever order that came', () => {
  const before = heard(PAGER, { waiting: [down('shop', NOW + 1)] }, {});
  expect(withRecoveries(before, PAGER, progress(BACK), undefined, NOW)).toBe(before);
});

test('an alert with no account stays, until it is too old to keep', () => {
  const before = heard(PAGER, { waiting: [] });
  const alertsAt = (now) =>
    mailboxOf(withRecoveries(before, PAGER, progress([]), undefined, now)).alerts.length;
  expect([alertsAt(NOW + 90 * DAY - 1), alertsAt(NOW + 90 * DAY)]).toEqual([1, 0]);
});

test("a fleet's alert ends only once the ledger has shown that no other account waits", () => {
  const many = (from) => ({ waiting: Array.from({ length: 26 }, (_, n) => down(`s${from + n}`)) });
  expect(mailboxOf(heard(PAGER, many(0), many(26), {})).alerts).toMatchObject([
    { isFleet: true, waiting: { length: 50 } },
  ]);
  const waiting = (others) =>
    mailboxOf(
      withRecoveries(heard(PAGER, { isFleet: true }), PAGER, progress(BACK, others), undefined, NOW),
    ).alerts.map((alert) => alert.waiting);
  expect([waiting([]), waiting([['one', [down('far')]]]), waiting([['one', []]])]).toEqual([
    [[down('shop')]],
    [[down('far')]],
    [],
  ]);
});

test('chat hears of the end once: in the words of the news that brought it, or else in ours', () => {
  const ended = (before, recovered) =>
    letters(withRecoveries(before, CHAT, progress(BACK), bulletin('back', {}, recovered), NOW)).slice(1);
  const taken = withoutItem(
    withBulletin(heard(CHAT, {}), CHAT, bulletin('back', { level: 'info' }), NOW),
    'back',
  );
  expect([
    ended(heard(CHAT, {}), ['shop']),
    ended(heard(CHAT, {}), ['other']),
    ended(taken, ['shop']),
  ]).toEqual([['back'], ['Over: b0'], []]);
});

test('a page goes stale in a day and its resolve does not, and the queue is bounded', () => {
  const queued = heard(PAGER, {}, { isOver: true });
  expect([DAY - 1, DAY].map((age) => letters(withoutStaleItems(queued, NOW + age)))).toEqual([
    ['page 0 high', 'resolve 0 high'],
    ['resolve 0 high'],
  ]);
  expect(withQueued(queued, mailboxOf(queued).queue)).toBe(queued);
  const flood = (size) =>
    withQueued(
      row(),
      Array.from({ length: size }, (_, id) => ({ id, text: 'x'.repeat(1000) })),
    );
  expect([isFull(flood(100)), isFull(flood(200))]).toEqual([false, true]);
});

test('routine news is heard at info, and leaves no alert; progress leaves an open one as bad as it was', () => {
  const levels = (found) => mailboxOf(found).alerts.map(({ level }) => level);
  const info = { level: 'info' };
  expect([levels(heard({ ...CHAT, minSeverity: 'info' }, info)), levels(heard(CHAT, {}, info))]).toEqual([
    [],
    ['high'],
  ]);
});

test("a page has its own incident's title", () => {
  expect(mailboxOf(heard(PAGER, { title: 'Its own' })).queue[0].message).toEqual({
    title: 'Its own',
    text: '',
    steps: [],
  });
});

test('a mailbox keeps the latest bulletins and alerts, in order', () => {
  const updates = Array.from({ length: 201 }, (_, n) => ({ key: `${n}`, title: 'x'.repeat(1000) }));
  const { taken, alerts } = mailboxOf(heard(CHAT, ...updates));
  expect([taken.length, taken[0], alerts.slice(-2).map(({ key }) => key), alerts.length < 100]).toEqual([
    200,
    'b1',
    ['199', '200'],
    true,
  ]);
  expect(mailboxOf(row())).toEqual({ queue: [], alerts: [], taken: [] });
});

test('an alert goes on while one of its accounts waits, and only chat hears that another is back', () => {
  const after = (channel) =>
    withRecoveries(
      heard(channel, { waiting: [down('shop'), down('outlet')], isFleet: true }),
      channel,
      progress(BACK, [['one', []]]),
      bulletin('back', {}, ['shop']),
      NOW,
    );
  expect([letters(after(CHAT)), letters(after(PAGER)), mailboxOf(after(PAGER)).alerts[0].waiting]).toEqual([
    ['b0', 'back'],
    ['page 0 high'],
    [down('outlet')],
  ]);
  expect(mailboxOf(after(CHAT)).taken).toEqual(['b0', 'back']);
});

test('an alert that lists all of its 50 accounts is no fleet', () => {
  const waiting = Array.from({ length: 50 }, (_, n) => down(`s${n}`));
  expect(mailboxOf(heard(PAGER, { waiting })).alerts[0].isFleet).toBeUndefined();
});
