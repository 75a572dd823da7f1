import type { KeyFile, SimulatedAccount } from './noon/directory.ts';
import { ADDRESS, type World } from './world.ts';

export const ALARM = 'noon-key-misuse';
export const SELLERS_ALARM = 'noon-backend-breached';
export const RESPONDER_SECRET = 'noon/responder';

export interface Shop {
  account: SimulatedAccount;
  /** The application's key, as it was at the start. */
  key: KeyFile;
  /** Its entry in the policy. */
  entry: Record<string, unknown>;
}

export interface Business {
  shop: Shop;
  owner: SimulatedAccount;
  responderKey: KeyFile;
  policy: {
    responder: object;
    groups?: Record<string, object>;
    accounts: Record<string, object>;
    triggers: object[];
  };
}

function storeNewKey(world: World, account: SimulatedAccount, secret: string): KeyFile {
  const key = world.noon.directory.addKey(account);
  world.aws.secrets.set(secret, JSON.stringify(key));
  return key;
}

export function addShop(
  world: World,
  name: string,
  settings: object = {},
  traits: Partial<SimulatedAccount> = {},
): Shop {
  const account = world.noon.directory.addAccount(name, traits);
  const secret = `noon/shops/${name}`;
  const entry = {
    channelIdentifier: account.channelIdentifier,
    secret,
    allowedIps: [ADDRESS.shop, ADDRESS.functions],
    ...settings,
  };
  return { account, key: storeNewKey(world, account, secret), entry };
}

function guard(world: World, shop: Shop, owner: SimulatedAccount): Business {
  world.aws.alarms.push({
    AlarmName: ALARM,
    StateValue: 'OK',
    ActionsEnabled: true,
    AlarmActions: [world.aws.stack.triggerTopicArn],
  });
  return {
    shop,
    owner,
    responderKey: storeNewKey(world, owner, RESPONDER_SECRET),
    policy: {
      responder: { secret: RESPONDER_SECRET, egressIps: [ADDRESS.functions] },
      accounts: { shop: shop.entry },
      triggers: [{ alarm: ALARM, accounts: ['shop'], mode: 'enforce' }],
    },
  };
}

/** One service account, which holds the responder's key too. */
export function seller(world: World, settings: object = {}): Business {
  const shop = addShop(world, 'shop', settings, { isOwner: true });
  return guard(world, shop, shop.account);
}

/** An owner account of its own, the guarded shop, and an outlet that no trigger names. */
export function integrator(world: World, settings: object = {}): Business & { outlet: Shop } {
  const business = guard(
    world,
    addShop(world, 'shop', settings),
    world.noon.directory.addAccount('owner', { isOwner: true }),
  );
  const outlet = addShop(world, 'outlet');
  business.policy.accounts.outlet = outlet.entry;
  return { ...business, outlet };
}

export const SELLERS = 'sellers';

/** Opens a group, and has an alarm of its own lock all of it. */
export function openSellers({ policy }: Business, terms: object = {}): void {
  policy.groups = { [SELLERS]: { secretPrefix: 'noon/sellers/', allowedIps: [ADDRESS.shop], ...terms } };
  policy.triggers.push({ alarm: SELLERS_ALARM, groups: [SELLERS], mode: 'enforce' });
}

/** Adds so many more shops to a business, in the group `fleet`. */
export function addFleet(world: World, business: Business, size: number, settings: object = {}): Shop[] {
  return Array.from({ length: size }, (_, index) => {
    const name = `shop-${String(index).padStart(5, '0')}`;
    const shop = addShop(world, name, { groups: ['fleet'], ...settings });
    business.policy.accounts[name] = shop.entry;
    return shop;
  });
}
