import { expect, test } from 'vitest';
import { restartOf } from '../../lib/policy/policy.ts';
import { keyToRollOut, rolloutStateOf } from '../../lib/restarts/rollout.rules.ts';
import { withRollout, withRolloutCompleted, withRolloutTrouble } from '../../lib/restarts/service-row.ts';
import { planKeys } from '../../lib/sweep/plan-keys.rules.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { account, condition, key, NOW, policyOf, row } from '../support/builders.ts';

const rollout = {
  serial: 2,
  completed: 0,
  startedAt: NOW,
  deployment: { id: 'ours', createdAt: 100, earlierIds: ['older'] },
};
const deployment = (id, createdAt, isPrimary, state, running) => ({
  id,
  createdAt,
  isPrimary,
  state,
  running,
  desired: 2,
});
const ours = (...rest) => deployment('ours', 100, ...rest);
const older = (...rest) => deployment('older', 99, ...rest);

test.each([
  ['ours is done', [ours(true, 'COMPLETED', 2), older(false, 'COMPLETED', 0)], 0, 'completed'],
  ['an old task still runs', [ours(true, 'COMPLETED', 2), older(false, 'COMPLETED', 1)], 0, 'under-way'],
  ['ours is baking', [ours(true, 'IN_PROGRESS', 2)], 24 * 60 + 29, 'under-way'],
  ['ours bakes for longer than ECS allows', [ours(true, 'IN_PROGRESS', 2)], 24 * 60 + 30, 'stuck'],
  ['ours is still starting', [ours(true, 'IN_PROGRESS', 1)], 29, 'under-way'],
  ['ours takes too long to start', [ours(true, 'IN_PROGRESS', 1)], 30, 'stuck'],
  ['there is no state, and all tasks run', [ours(true, undefined, 2)], 0, 'completed'],
  ['there is no state, and a task is missing', [ours(true, undefined, 1)], 5, 'under-way'],
  ['a later one is done', [deployment('later', 101, true, 'COMPLETED', 2)], 0, 'completed'],
  [
    'a later one is under way',
    [deployment('later', 101, true, 'IN_PROGRESS', 1), ours(false, 'FAILED', 0)],
    5,
    'under-way',
  ],
  ['ours is being rolled back', [older(true, 'IN_PROGRESS', 2), ours(false, 'FAILED', 0)], 0, 'failed'],
  ['ECS does not show ours yet', [older(true, 'COMPLETED', 2)], 1, 'under-way'],
  ['ours was rolled back and is gone', [older(true, 'COMPLETED', 2)], 2, 'failed'],
  ['a rollback dates the older one anew', [deployment('older', 101, true, 'COMPLETED', 2)], 2, 'failed'],
  [
    'a rollback returns to one that we never saw',
    [deployment('oldest', 98, true, 'COMPLETED', 2)],
    2,
    'failed',
  ],
  ['ECS lists nothing', [], 2, 'failed'],
])('when %s', (_name, found, minutes, state) => {
  expect(rolloutStateOf(rollout, found, NOW + minutes * MINUTE).state).toBe(state);
});

test.each([
  ['old tasks take traffic', {}, 1, 'stuck'],
  ['old tasks are idle', { isBlueGreen: true }, 1, 'under-way'],
  ['no old task is left', {}, 0, 'under-way'],
])('a bake while the old key is dead and %s', (_name, fields, oldTasks, state) => {
  const found = [{ ...ours(true, 'IN_PROGRESS', 2), ...fields }, older(false, 'COMPLETED', oldTasks)];
  expect(rolloutStateOf(rollout, found, NOW + 30 * MINUTE, true).state).toBe(state);
});

const listed = key('new', { restart: ['prod/web'] });

test.each([
  ['stored for the service', { key: listed }, 'new'],
  ['stored for another', { key: key('new', { restart: ['prod/other'] }) }, undefined],
  ['of a locked account', { key: listed, status: 'locked' }, undefined],
  ['that is revoked', { key: { ...listed, revoked: true } }, undefined],
  ['that is not known', {}, undefined],
  [
    'whose forerunner waits',
    { key: key('new'), formerKeys: [{ id: 'a' }, { id: 'b', removeAt: NOW }] },
    'new',
  ],
  ['that a person put in', { key: key('new'), formerKeys: [{ id: 'a' }] }, undefined],
  [
    'beside one that was discarded',
    { key: key('new'), formerKeys: [{ id: 'a', removeAt: NOW, removal: 'unheard' }] },
    undefined,
  ],
])('a key %s', (_name, fields, id) => {
  expect(keyToRollOut(row(fields), 'prod/web')?.id).toBe(id);
});

test('a new key names each of its services once, and a key without any has no such field', () => {
  const web = { ecsService: 'prod/web' };
  expect([account({ restart: [web, web] }), account(), undefined].map(restartOf)).toStrictEqual([
    { restart: ['prod/web'] },
    {},
    {},
  ]);
});

test('a new rollout ends the lease and the reminders, and remembers which one last completed', () => {
  const before = row({
    rollout: { ...rollout, completed: 1, trouble: 'failed' },
    lease: {},
    conditions: [condition('restart-failing')],
  });
  expect([withRollout(before, { serial: 3 }), withRollout(row(), { serial: 1 })]).toEqual([
    row({ rollout: { serial: 3, completed: 1 } }),
    row({ rollout: { serial: 1, completed: 0 } }),
  ]);
});

test('late news of an earlier rollout says nothing of the present one', () => {
  const service = row({ rollout });
  expect(withRolloutTrouble(service, 1, { trouble: 'failed' })).toBe(service);
  expect(withRolloutTrouble(service, 2, { trouble: 'failed' }).rollout).toEqual({
    ...rollout,
    trouble: 'failed',
  });
  expect(withRolloutCompleted(service, 1).rollout).toEqual({ ...rollout, completed: 1 });
  const done = withRolloutCompleted(service, 2);
  for (const serial of [1, 2]) expect(withRolloutCompleted(done, serial)).toBe(done);
  expect(withRolloutTrouble(row(), 1, { trouble: 'failed' })).toEqual(row());
});

test.each([
  ['no rollout is known', undefined, {}, 'remind'],
  ["the rollout was another key's", { keyId: 'other', services: ['prod/web'] }, {}, 'remind'],
  ['another service has restarted', { keyId: 'new', services: ['prod/other'] }, {}, 'remind'],
  ['the service has restarted', { keyId: 'new', services: ['prod/web'] }, {}, 'retire'],
  ['the old key has expired', undefined, { expiresAt: NOW }, 'retire'],
  ['its removal has begun', undefined, { removal: 'unheard' }, 'retire'],
])('past the overlap, when %s', (_name, rolledOut, fields, kind) => {
  const situation = {
    now: NOW,
    account: account({ restart: [{ ecsService: 'prod/web' }] }),
    policy: policyOf(),
    row: row({ key: listed, formerKeys: [{ id: 'old', removeAt: NOW, ...fields }] }),
    secret: { key: { keyId: 'new' } },
    faults: [],
    isInUse: () => false,
    rolledOut,
  };
  expect(planKeys(situation, {})).toMatchObject([{ kind }]);
});
