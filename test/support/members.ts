import { alarmEvent } from '../../drill/alarm-events.ts';
import { openSellers, SELLERS, SELLERS_ALARM } from '../../drill/businesses.ts';
import { ADDRESS } from '../../drill/world.ts';
import { startScene } from './scene.ts';

export const secretOf = (name) => `noon/sellers/${name}`;
export const addRequest = (name, key, more) => ({ action: 'add', group: SELLERS, name, key, ...more });
export const removeRequest = (keys, ...accounts) => ({ action: 'remove', accounts, keys });
export const inBrief = (results) =>
  results.map(({ account, outcome, code }) => `${account} ${code ?? outcome}`);

/** An integrator with the open group `sellers`, which `members` have joined. */
export async function startSellers({ terms, members = [], arrange, ...options } = {}) {
  const scene = await startScene({
    ...options,
    arrange: (started) => (openSellers(started, terms), arrange?.(started)),
  });
  const { world, clock, aws } = scene;
  const { directory } = scene.noon;
  const call = async (name, event) => (await world.invoke(name, event)).results;

  Object.assign(scene, {
    call,
    exchange: (name) => directory.exchange(name, 'PRJ7001'),
    join: (name, key = scene.exchange(name), more) => call('accounts', addRequest(name, key, more)),
    remove: async (keys, ...names) => inBrief(await call('accounts', removeRequest(keys, ...names))),
    groupAlarm: () => alarmEvent('sns', SELLERS_ALARM, clock.now()),
    keysOf: (name) => scene.keyIds(directory.find('channel', `${name}@p1234.idp.noon.partners`)),
    secretKey: (name) => world.keyInSecret(secretOf(name)),
    works: (name, address = ADDRESS.shop) => world.logsIn(scene.secretKey(name), address),
    isDeleted: (name) => !!aws.secrets.handle('DescribeSecret', { SecretId: secretOf(name) }).DeletedDate,
    /** Until it is called again with false. */
    stopLedger(isDown = true) {
      scene.fault = ({ port }) => (isDown && port === 'ledger' ? 'fail' : undefined);
    },
  });
  for (const name of members) await scene.join(name);
  clock.skip(1000);
  return scene;
}
