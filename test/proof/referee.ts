import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { lambdaContext } from '../../drill/aws/lambda-context.ts';
import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { MINUTE } from '../../lib/core/time.ts';
import { instrument } from '../support/instrument.ts';
import { openScene, SCHEDULED } from '../support/scene.ts';

/** Delivers events as Lambda would, and holds every step against the eight promises and Noon's true state. */
class Referee {
  violations = [];
  /** By label: the keys that were live when it fired, and what is known to have happened since. */
  incidents = new Map();
  told = [];
  everything = [];
  keyBornAt = new Map();
  keyDiedAt = new Map();
  step = 0;

  static async start(options) {
    const referee = new Referee();
    referee.scene = await openScene({
      ...options,
      policy: { notifications: { format: 'json' }, reissue: { maxAutomaticPerDay: 24 }, ...options.policy },
    });
    return referee;
  }

  require(promise, isKept, what) {
    if (!isKept) this.violations.push(`Promise ${promise}: ${what}`);
  }

  isLive(keyId) {
    return this.scene.noon.directory.isLive(keyId);
  }

  /** A new incident, as an alarm or as a request. Its event may be delivered any number of times. */
  incident(kind) {
    const { scene } = this;
    scene.clock.skip(1);
    const at = scene.clock.now();
    const id = kind === 'alarm' ? `alarm:noon-key-misuse:${new Date(at).toISOString()}` : randomUUID();
    const incident = {
      id,
      doomed: scene.keyIds(),
      event: (route = 'sns') =>
        kind === 'alarm' ? scene.alarm(route, at) : { action: 'lockdown', accounts: ['shop'], id },
    };
    this.incidents.set(id, incident);
    return incident;
  }

  watchRemoval(actor, { key_id: keyId, ...target }) {
    const { scene } = this;
    const stored = [scene.storedKeyId(), scene.storedKeyId(RESPONDER_SECRET)];
    if (keyId === undefined) {
      this.require(
        2,
        actor.name !== 'sweep' && target.channel_identifier === scene.shop.account.channelIdentifier,
        'a remove-all that nobody asked for',
      );
      const isReplacement =
        this.isLive(stored[0]) && this.keyBornAt.get(stored[0]) > (actor.incident?.recordedAt ?? Infinity);
      this.require(3, !isReplacement || actor.wasLedgerDown, 'a repeat killed the replacement key');
      this.require(
        6,
        actor.name !== 'reissue' || scene.owner !== scene.shop.account,
        "a re-issue took the responder's key",
      );
      return;
    }
    this.require(2, typeof keyId === 'string' && keyId !== '', 'an empty key id reached Noon');
    const isRoutine =
      actor.name === 'sweep' &&
      this.isLive(keyId) &&
      ![...this.incidents.values()].some(({ isBegun }) => isBegun);
    this.require(
      7,
      !isRoutine || (!stored.includes(keyId) && this.isLive(stored[0])),
      'the sweep removed a key in use, or the last one',
    );
  }

  watchMessage(actor, { body }) {
    for (const result of JSON.parse(body).results) {
      this.told.push(result);
      const incident = this.incidents.get(result.incident.id);
      if (result.outcome === 'contained') {
        this.require(
          4,
          incident.isChecked && !incident.doomed.some((id) => this.isLive(id)),
          'contained was said without the check',
        );
      }
      if (result.outcome === 'reissued' || result.outcome === 'renewed') {
        // A key that dies after the announcer's last look at the ledger is the next message's business.
        const couldHaveKnown =
          (this.keyDiedAt.get(result.keyId) ?? Infinity) < actor.lastLedgerReadAt &&
          result.account === 'shop';
        this.require(6, !couldHaveKnown || this.wasLedgerEverDown, 'a dead key was announced as live');
      }
    }
  }

  afterCall(actor, { name, args, value }) {
    const { scene } = this;
    this.step++;
    for (const id of scene.keyIds()) if (!this.keyBornAt.has(id)) this.keyBornAt.set(id, this.step);
    for (const id of this.keyBornAt.keys())
      if (!this.isLive(id) && !this.keyDiedAt.has(id)) this.keyDiedAt.set(id, this.step);
    if (name === 'ledger.readMany' && !actor.hasTold) actor.lastLedgerReadAt = this.step;
    if (name === 'ledger.claim' && value) actor.incident.isBegun = true;
    if (name === 'ledger.write' && value) {
      this.everything.push(JSON.stringify(value));
      const { incident, result } = value.latest.lockdown ?? {};
      if (result?.outcome === 'contained') this.incidents.get(incident).recordedAt ??= this.step;
    }
    if (name === 'topics.notify') this.watchMessage(actor, args[0]);
    const foundNone =
      name === 'noon.remove' && !args[0].body.key_id && value?.text.includes('"credentials_removed":0');
    const wasRefused = name === 'noon.login' && value?.text.includes('No service account found');
    if (actor.incident && (foundNone || wasRefused)) actor.incident.isChecked = true;
  }

  /** One attempt on a new instance. Gives the report, 'threw' or 'crashed'. */
  attempt(name, event, { incident, fate = () => undefined, requestId } = {}) {
    const { world, clock } = this.scene;
    const actor = { name, incident };
    return new Promise((resolve) => {
      const hooks = {
        onCrash: () => resolve('crashed'),
        async before(call) {
          const chosen = await fate(call);
          if (call.port === 'ledger' && ['fail', 'lose-answer', 'hang'].includes(chosen))
            actor.wasLedgerDown = true;
          return chosen;
        },
        sending: ({ name: called, args }) => {
          this.wasLedgerEverDown ||= actor.wasLedgerDown;
          if (called === 'noon.remove') this.watchRemoval(actor, args[0].body);
          if (called === 'noon.remove' && actor.incident) actor.incident.isBegun = true;
          if (called === 'noon.create' && actor.name === 'reissue')
            this.require(6, args[0].body.whitelisted_ips.length > 0, 'a key without an IP lock');
        },
        after: (call) => this.afterCall(actor, call),
      };
      world
        .newInstance(name, (ports) => instrument(ports, clock, hooks))(
          event,
          lambdaContext(name, undefined, requestId),
        )
        .then(
          (report) => (this.everything.push(JSON.stringify(report)), resolve(report)),
          (error) => (
            this.everything.push(error.message),
            this.require(4, error.name === 'RetryWanted', `an unexplained crash: ${error.stack}`),
            resolve('threw')
          ),
        );
    });
  }

  /** Three attempts, one and two minutes apart. Only the first meets `fate`. */
  async deliver(name, event, options = {}) {
    const requestId = randomUUID();
    let outcome = await this.attempt(name, event, { ...options, requestId });
    const first = outcome;
    for (const waitMs of [MINUTE, 2 * MINUTE]) {
      if (typeof outcome !== 'string') break;
      await this.scene.clock.sleep(waitMs);
      outcome = await this.attempt(name, event, { incident: options.incident, requestId });
    }
    if (options.incident && outcome.results?.[0].outcome !== 'failed') options.incident.isDelivered = true;
    if (options.incident && outcome.results?.[0].outcome === 'failed') options.incident.hasFailed = true;
    return { first, last: outcome };
  }

  lock(incident, fate, route) {
    return this.deliver('lockdown', incident.event(route), { incident, fate });
  }

  async followUps(fate) {
    const deliveries = [];
    for (const { to, event } of this.scene.world.undelivered.splice(0))
      deliveries.push(await this.deliver(to, event, { fate }));
    return deliveries;
  }

  /** Lets the heartbeat, the follow-ups and a sweep finish what faults left open. */
  async settle() {
    await this.followUps();
    this.scene.clock.skip(25 * MINUTE);
    await this.deliver('lockdown', { action: 'heartbeat' });
    await this.deliver('sweep', SCHEDULED);
    await this.followUps();
  }

  async judgeKeys(row) {
    const { scene } = this;
    const responderRow = await scene.row(`responder:${RESPONDER_SECRET}`);
    const named = [
      scene.storedKeyId(),
      scene.storedKeyId(RESPONDER_SECRET),
      ...[row, responderRow].flatMap(({ formerKeys }) => formerKeys.map(({ id }) => id)),
    ];
    const strays = scene.keyIds().filter((id) => !named.includes(id));
    const isReported = this.told.some(({ possibleOrphan }) => possibleOrphan);
    this.require(5, strays.length === 0 || isReported, 'a key was lost in silence');
    if (row.status === 'active')
      this.require(
        7,
        this.isLive(scene.storedKeyId()),
        'the account is unlocked, but its secret holds a dead key',
      );
    if (row.status === 'locked')
      this.require(6, !this.isLive(scene.storedKeyId()), 'a locked account has an application key');
    if (row.status === 'active' && scene.storedKeyId() !== scene.shop.key.key_id) {
      this.require(
        4,
        this.told.some(({ keyId }) => keyId === scene.storedKeyId()),
        'a new key was never announced',
      );
    }
    if (scene.noon.switches.sessionOutlivesKey) {
      this.require(1, this.isLive(scene.storedKeyId(RESPONDER_SECRET)), 'the responder is locked out');
      this.require(
        8,
        !scene.aws.secrets.get(RESPONDER_SECRET, 'LOCKDOWN_SESSION'),
        'a session was left parked',
      );
    }
  }

  /** Throws if any promise was broken on the way, or is broken now. Gives the account's row. */
  async judge() {
    const { scene } = this;
    const [row, history] = [await scene.row(), await scene.history()];
    for (const { doomed, isDelivered } of this.incidents.values()) {
      if (!isDelivered) continue;
      this.require(1, !doomed.some((id) => this.isLive(id)), 'a key outlived its lockdown');
      this.require(
        4,
        this.told.some(({ outcome }) => outcome === 'contained'),
        'a lockdown was never told',
      );
      this.require(
        4,
        this.wasLedgerEverDown || history.some(({ result }) => result.outcome === 'contained'),
        'a lockdown is not in the audit trail',
      );
    }
    this.require(
      2,
      !scene.outlet || this.isLive(scene.outlet.key.key_id),
      "another account's key was removed",
    );
    await this.judgeKeys(row);

    const written = [
      ...this.everything,
      ...scene.world.logs,
      JSON.stringify(history),
      ...scene.aws.sns.published.map(({ message }) => message),
    ].join('\n');
    const cookies = [...scene.noon.api.sessions.values()].flatMap((session) =>
      session.cookies.map((cookie) => cookie.split('=')[1]),
    );
    const tokens = scene.noonCalls('login').map(({ body }) => body.token.split('.')[2]);
    this.require(
      8,
      ![...cookies, ...tokens, 'PRIVATE KEY', 'MIIE'].some((secret) => written.includes(secret)),
      'a secret was written down',
    );
    expect(this.violations).toEqual([]);
    return row;
  }
}

export async function withReferee(options, play) {
  const referee = await Referee.start(options);
  try {
    return await play(referee);
  } finally {
    await referee.scene.world.close();
  }
}
