import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { SHOP_SECRET } from '../support/scene.ts';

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
    this.look({ name: 'set-up' });
  }

  /** A deactivated account's keys are refused, but they come back with it. Only a removed key is gone. */
  exists(keyId) {
    return this.scene.noon.directory.keys.has(keyId);
  }

  get applicationKey() {
    return this.scene.storedKeyId(SHOP_SECRET);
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
    this.keys.get(this.applicationKey).storedAt ??= at;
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
