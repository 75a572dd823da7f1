import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Policy } from '../lib/policy/policy.ts';
import { OTHER_TEMPORARY_FOLDER, unwritable } from '../lib/util/unwritable.ts';
import { localAwsEnvironment, shellSettings } from './aws/isolate.ts';
import { ALARM, integrator, RESPONDER_SECRET } from './businesses.ts';
import type { KeyFile } from './noon/directory.ts';
import { stockPolicy } from './own-policy.ts';
import { ADDRESS, World } from './world.ts';

export interface Served {
  /** The shell's own AWS and proxy settings, which could outrank ours. */
  unset: string[];
  environment: Record<string, string>;
  keyFiles: Record<string, string>;
  stop: () => Promise<void>;
}

const DELIVERY_INTERVAL_MS = 100;

async function stockIntegrator(world: World): Promise<Record<string, KeyFile>> {
  const { shop, outlet, responderKey, policy } = integrator(world, {
    groups: ['production'],
    rotateAfterDays: 30,
  });
  Object.assign(outlet.entry, { groups: ['production'], reissue: 'auto' });
  await world.deploy(policy);
  await world.invoke('sweep', {});
  return { owner: responderKey, shop: shop.key, outlet: outlet.key };
}

/** A seller who has deployed what `init` writes, and enrolled nothing yet. */
async function stockNewSeller(world: World): Promise<Record<string, KeyFile>> {
  const account = world.noon.directory.addAccount('shop', { isOwner: true });
  await world.deploy({
    responder: { secret: RESPONDER_SECRET },
    accounts: {
      shop: { channelIdentifier: account.channelIdentifier, secret: 'noon/shop', allowedIps: [ADDRESS.shop] },
    },
    triggers: [
      { alarm: ALARM, accounts: ['shop'], mode: 'observe' },
      { secretRead: {}, accounts: ['shop'], mode: 'observe' },
    ],
    lockdown: { keepEmpty: true },
  });
  world.aws.alarms.push({
    AlarmName: ALARM,
    StateValue: 'OK',
    ActionsEnabled: true,
    AlarmActions: [world.aws.stack.triggerTopicArn],
  });
  return { shop: world.noon.directory.addKey(account) };
}

async function saveKeyFiles(
  keys: Record<string, KeyFile>,
): Promise<Pick<Served, 'keyFiles'> & { folder: string }> {
  const folder = await mkdtemp(join(tmpdir(), 'noon-lockdown-'));
  const keyFiles: Record<string, string> = {};
  try {
    for (const [name, key] of Object.entries(keys))
      await writeFile((keyFiles[name] = join(folder, `${name}.json`)), JSON.stringify(key, null, 2), {
        mode: 0o600,
      });
  } catch (error) {
    await rm(folder, { recursive: true });
    throw error;
  }
  return { folder, keyFiles };
}

/** Keeps a world running for the command line to talk to. */
export async function serve(
  business: Policy | 'integrator' | 'new-seller',
  onNotification: (message: string) => void,
): Promise<Served> {
  const inShell = shellSettings();
  // Making a key pair for each of a fleet's accounts would take minutes.
  const world = await World.start({
    reuseKeyPairs: typeof business === 'object' && business.accounts.length > 20,
    acceptsRanges: typeof business === 'object',
  });
  const stocking =
    typeof business === 'object'
      ? stockPolicy(world, business)
      : (business === 'new-seller' ? stockNewSeller : stockIntegrator)(world);
  const { folder, keyFiles } = await saveKeyFiles(await stocking).catch(async (error: unknown) => {
    await world.close();
    throw unwritable(tmpdir(), error, OTHER_TEMPORARY_FOLDER);
  });
  let shown = 0;
  const timer = setInterval(() => {
    void world.deliver();
    const { notifications } = world;
    for (const { message } of notifications.slice(shown)) onNotification(message);
    shown = notifications.length;
  }, DELIVERY_INTERVAL_MS);
  const environment = {
    ...localAwsEnvironment(world.aws.url),
    NOON_BASE_URL: await world.noon.urlFrom(ADDRESS.shop),
    NOON_LOCKDOWN_STAGE: world.aws.stack.stage,
    NOON_KEY_FOLDER: folder,
  };
  return {
    unset: [
      ...new Set(['AWS_PROFILE', 'AWS_SESSION_TOKEN', 'HTTPS_PROXY', 'https_proxy', ...inShell]),
    ].filter((name) => !(name in environment)),
    environment,
    keyFiles,
    async stop() {
      clearInterval(timer);
      await Promise.all([world.close(), rm(folder, { recursive: true })]);
    },
  };
}
