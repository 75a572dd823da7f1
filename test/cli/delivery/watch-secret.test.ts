import { expect, onTestFinished, test, vi } from 'vitest';
import { watchSecret } from '../../../cli/delivery/watch-secret.ts';
import { DAY, HOUR, SECOND } from '../../../lib/util/time.ts';

const live = (keyId) => ({ key: { keyId } });
const dead = (keyId) => ({ key: { keyId }, whyDead: 'It has been revoked' });

/** The pause before each look, where every look takes five hours and gives the next answer. */
function pausesFor([first, ...answers], everyMs = 30 * SECOND) {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const pauses = [];
  const latest = async () => answers.shift() ?? Promise.reject(new Error('AWS is down'));
  return new Promise((done) => {
    const wait = (milliseconds) => {
      pauses.push(milliseconds / SECOND);
      vi.advanceTimersByTime(5 * HOUR);
      return answers.length > 0 ? Promise.resolve() : new Promise(() => done(pauses));
    };
    watchSecret(first, { source: { name: 'shop', latest }, everyMs, log() {}, async onKey() {} }, wait);
  });
}

test('it looks every second from a lock to its re-issue, through an outage too', async () => {
  expect(await pausesFor([live('a'), dead('a'), undefined, dead('a'), live('b')])).toEqual([30, 1, 1, 1, 30]);
});

test('it does so for a day for each lock, and never less often than it was told', async () => {
  const looks = Math.ceil(DAY / (5 * HOUR));
  expect(await pausesFor([...Array(looks + 2).fill(dead('a')), dead('b')])).toEqual([
    ...Array(looks).fill(1),
    30,
    30,
    1,
  ]);
  expect(await pausesFor([dead('a')], 200)).toEqual([0.2]);
});
