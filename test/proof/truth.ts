import { RESPONDER_SECRET } from '../../drill/businesses.ts';

/**
 * What really happened, taken from the simulator's directory and the secrets' stand-in after every outside call.
 * It never reads the ledger, and imports nothing of the product.
 */
export class Truth {
  step = 0;
  /** By id: `{ account, bornAt, bornBy, diedAt, diedBy, storedAt }`. */
  keys = new Map();
  /** Each remove-all that Noon carried out: `{ at, actor, account, removed, wasHeard }`. */
  emptyings = [];
  logins = new Set();
  responderWorkedAt = 0;
  responderWasDownAt = 0;

  constructor(scene) {
    this.scene = scene;
    /** Each is one account at Noon, whatever the policy calls it. Its `entry` is in the policy while it is guarded. */
    this.shops = [scene.shop, scene.outlet].filter(Boolean);
    this.look({ name: 'set-up' });
  }

  /** A deactivated account's keys are refused, but they come back with it. Only a removed key is gone. */
  exists(keyId) {
    return this.scene.noon.directory.keys.has(keyId);
  }

  get applicationKey() {
    return this.keyOf(this.scene.shop);
  }

  /** What its secret holds, unless that is still a former customer's. */
  keyOf({ entry, account }) {
    const keyId = this.scene.storedKeyId(entry.secret);
    return this.keys.get(keyId)?.account === account ? keyId : undefined;
  }

  hasLiveKey(shop) {
    return this.scene.keyIds(shop.account).includes(this.keyOf(shop));
  }

  /** A member has its `memberName` from when it is asked to join until it is known to have left. */
  nameOf({ entry, memberName }) {
    return Object.entries(this.scene.policy.accounts).find(([, other]) => other === entry)?.[0] ?? memberName;
  }

  /** The guarded shops as the deployed policy has them now: each one's name, and the account that it leads to. */
  guarded() {
    return this.shops.flatMap((shop) => {
      const { userCode, channelIdentifier, secret } = shop.entry;
      const named = this.accountNamed({ user_code: userCode, channel_identifier: channelIdentifier });
      const isAnywhere = shop.entry.allowedIps === 'anywhere';
      return this.nameOf(shop) ? { shop, name: this.nameOf(shop), named, secret, isAnywhere } : [];
    });
  }

  get responderKey() {
    return this.scene.storedKeyId(RESPONDER_SECRET);
  }

  accountNamed({ user_code: userCode, channel_identifier: channel }) {
    return this.scene.noon.directory.find(userCode ? 'user' : 'channel', userCode ?? channel);
  }

  /** Books whatever has changed to the one who acted. Gives the keys that went. */
  look(actor) {
    const at = ++this.step;
    for (const { id, account } of this.scene.noon.directory.keys.values())
      if (!this.keys.has(id)) this.keys.set(id, { id, account, bornAt: at, bornBy: actor });
    const died = [...this.keys.values()].filter(({ id, diedAt }) => !diedAt && !this.exists(id));
    for (const key of died) Object.assign(key, { diedAt: at, diedBy: actor });
    for (const { entry } of this.shops) {
      const stored = this.keys.get(this.scene.storedKeyId(entry.secret));
      if (stored) stored.storedAt ??= at;
    }
    this[this.scene.noon.directory.isLive(this.responderKey) ? 'responderWorkedAt' : 'responderWasDownAt'] =
      at;
    return died;
  }

  afterCall(actor, { name, args, value, fate }) {
    const removed = this.look(actor);
    if (value?.status !== 200) return removed;
    const { body } = args[0];
    if (name === 'noon.login')
      this.logins.add(JSON.parse(Buffer.from(body.token.split('.')[1], 'base64url')).sub);
    if (name === 'noon.remove' && !body.key_id) {
      const wasHeard = fate !== 'lose-answer' && fate !== 'crash-after';
      this.emptyings.push({ at: this.step, actor, account: this.accountNamed(body), removed, wasHeard });
    }
    return removed;
  }

  madeBy(name) {
    return [...this.keys.values()].filter(({ bornBy }) => bornBy.name === name);
  }
}
