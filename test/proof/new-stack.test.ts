// The schedules of a new stack fire while setup stores its first key.
import { expect, test } from 'vitest';
import { createServices } from '../../functions/wiring/services.ts';
import { parseKeyFile } from '../../lib/key-files/key-file.ts';
import { enrollKey } from '../../lib/keys/enroll.ts';
import { announce } from '../../lib/notify/announce.ts';
import { managedSecretOfResponder } from '../../lib/policy/managed-secret.ts';
import { startRun, told } from '../../lib/run/run.ts';
import { HEARTBEAT, SCHEDULED, startScene } from '../support/scene.ts';
import { seededRandom } from '../support/virtual-clock.ts';

const SECRET = 'new/responder';
const LOG = { info() {}, warn() {}, count() {} };

async function enroll({ world, owner, responderKey }) {
  const { policy, ports } = world.deployed;
  const run = startRun(createServices(policy, world.aws.stack, world.wrapPorts(ports), LOG), 300_000);
  const managed = managedSecretOfResponder(policy.responder);
  const key = {
    ...parseKeyFile(JSON.stringify(responderKey)),
    provenAs: { channelIdentifier: owner.channelIdentifier, userCode: owner.userCode },
    rowBeforeLogin: await run.ledger.read(managed.name),
    logInAgain: async () => undefined,
  };
  await announce(run, [told(await enrollKey(run, managed, key, { id: 'setup', source: 'A command' }))]);
}

test.each(Array.from({ length: 30 }, (_, seed) => seed))(
  'in order %d nobody is woken, and the key is kept',
  async (seed) => {
    const arrange = ({ policy }) => (policy.responder.secret = SECRET);
    const scene = await startScene({ arrange, random: seededRandom(seed) });
    const after = async (turns, work) => {
      for (let turn = 0; turn < turns; turn++) await scene.clock.turn(() => undefined);
      return work();
    };
    await Promise.all([
      enroll(scene),
      after(seed % 15, () => scene.cold('lockdown', HEARTBEAT, {})),
      after(seed % 10, () => scene.cold('sweep', SCHEDULED, {})),
    ]);
    const loud = scene.world.notifications.filter(({ attributes }) => attributes.severity !== 'info');
    expect(loud.map(({ subject }) => subject)).toEqual([]);
    expect((await scene.row(`responder:${SECRET}`)).key.id).toBe(scene.storedKeyId(SECRET));
    expect([(await scene.lock()).outcome, scene.keyIds()]).toEqual(['contained', []]);
  },
);
