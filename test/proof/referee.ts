import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { alarmEvent } from '../../drill/alarm-events.ts';
import { lambdaContext } from '../../drill/aws/lambda-context.ts';
import { ALARM, RESPONDER_SECRET } from '../../drill/businesses.ts';
import { roleArn, secretReadEvent, sessionOf } from '../../drill/trail-events.ts';
import { startChannels } from '../support/channels.ts';
import { instrument } from '../support/instrument.ts';
import { HEARTBEAT, openScene, SCHEDULED } from '../support/scene.ts';
import { seedRandomness } from '../support/seed.ts';
import { judgeCall, judgeDeadLabel, judgeEnd, judgeStored } from './promises.ts';
import { admitsBlindness, claimsIn } from './statements.ts';
import { Truth } from './truth.ts';
import { judgePager, judgeSeverity } from './waking.ts';

const MINUTE = 60_000;

/** Delivers events as Lambda would, and holds every call, report and message against the promises. */
class Referee {
  violations = [];
  incidents = new Map();
  /** Every result that people were told, in order. */
  told = [];
  /** All that was written anywhere. */
  written = [];
  /** The kinds of trouble that the play has caused. */
  mischief = new Set();
  /** The responder's keys that we had made, and that a stranger has read. */
  readKeys = [];
  lastBearers = new Map();
  tableLostAt = 0;
  isNoonDown = false;
  running = 0;

  static async start(options) {
    const referee = new Referee();
    referee.pager = options.hasPager && (await startChannels());
    referee.scene = await openScene({
      ...options,
      policy: { notifications: { format: 'json' }, reissue: { maxAutomaticPerDay: 24 }, ...options.policy },
      arrange(scene) {
        if (referee.pager)
          scene.policy.notifications.channels = referee.pager.install(scene.aws, 'critical').slice(-1);
        options.arrange?.(scene);
      },
    });
    if (options.isResponderOurs) await referee.scene.makeResponderKey();
    referee.truth = new Truth(referee.scene);
    if (options.isResponderOurs) referee.truth.keys.get(referee.truth.responderKey).isOurs = true;
    return referee;
  }

  require(promise, isKept, what) {
    if (!isKept) this.violations.push(`Promise ${promise}: ${what}`);
  }

  /** A new incident: an alarm, a request or a stranger's read. Its event may be delivered any number of times. */
  incident(kind, shop = this.scene.shop) {
    const { scene, truth } = this;
    scene.clock.skip(1);
    const at = scene.clock.now();
    const { alarm = ALARM, account, entry } = shop;
    const read = secretReadEvent(entry.secret, sessionOf(roleArn('thief')), at);
    const ids = {
      alarm: `alarm:${alarm}:${new Date(at).toISOString()}`,
      read: `secret-read:${read.detail.eventID}`,
    };
    const id = ids[kind] ?? randomUUID();
    const incident = {
      id,
      kind,
      shop,
      secret: entry.secret,
      firedAt: ++truth.step,
      doomed: scene.keyIds(account),
      applicationKey: truth.keyOf(shop),
      event: (route = 'sns') =>
        ({ alarm: alarmEvent(route, alarm, at), read })[kind] ?? {
          action: 'lockdown',
          accounts: [truth.nameOf(shop) ?? 'gone'],
          id,
        },
    };
    this.incidents.set(id, incident);
    return incident;
  }

  incidentsOf(shop) {
    return [...this.incidents.values()].filter((incident) => incident.shop === shop);
  }

  /** Whom a result is about. A name means what the speaker's policy says, or else what it last stood for. */
  shopIn(actor, { account }) {
    const known = actor.guarded.find(({ name }) => name === account)?.shop ?? this.lastBearers.get(account);
    return known ?? this.truth.shops.find((shop) => shop.account.channelIdentifier === account);
  }

  hear(actor, result, incidentId) {
    const shop = this.shopIn(actor, result);
    // A lockdown that only a label tells of has no id of its own any more.
    const incident =
      this.incidents.get(incidentId) ?? (incidentId?.startsWith('late:') ? { firedAt: 0 } : undefined);
    if (result.doubt || (this.mischief.has('redeploy') && admitsBlindness(result)))
      for (const open of this.incidentsOf(shop)) open.wasDoubted = true;
    const about = incident ?? (result.outcome === 'contained' ? this.incidentsOf(shop)[0] : undefined);
    for (const [isTrue, what] of claimsIn(this, result, about, shop))
      this.require(9, isTrue, `${what}: ${JSON.stringify(result)}`);
  }

  afterCall(actor, call) {
    const { truth, scene } = this;
    const isNew = ({ secret }) => truth.keys.get(scene.storedKeyId(secret))?.storedAt === undefined;
    const given = actor.guarded.filter((one) => scene.storedKeyId(one.secret) && isNew(one));
    truth.afterCall(actor, call);
    for (const one of given) judgeStored(this, actor, one);
    if (call.name === 'secrets.moveStage') judgeDeadLabel(this, call.args[0]);
    if (call.name === 'ledger.claim' && call.value && actor.incident) actor.incident.isClaimed = true;
    if (call.name === 'ledger.write') this.written.push(JSON.stringify(call.args));
    if (call.name !== 'topics.notify') return;
    const [{ body, attributes }] = call.args;
    const { results } = JSON.parse(body);
    judgeSeverity(this, actor, attributes.severity, results);
    for (const result of results) {
      this.told.push({ ...result, shop: this.shopIn(actor, result), toldAt: truth.step });
      this.hear(actor, result, result.incident.id);
    }
  }

  /** A function's instance, or a person's command. It keeps the policy that it began with. */
  actor(name, incident) {
    const { truth } = this;
    const guarded = truth.guarded().map((one) => ({ ...one, hadLiveKey: truth.hasLiveKey(one.shop) }));
    for (const { name: known, shop } of guarded) this.lastBearers.set(known, shop);
    return { name, incident, guarded, startedAt: truth.step };
  }

  /** The ports of one instance, with its faults and our watch on them. */
  watched(actor, fate, onCrash) {
    const { scene } = this;
    const hooks = {
      onCrash,
      before: async (call) => {
        const chosen = (await fate(call)) ?? (call.port === 'noon' && this.isNoonDown ? 'page' : undefined);
        if (call.port === 'ledger' && ['fail', 'lose-answer', 'hang', 'slow'].includes(chosen))
          this.mischief.add('ledger');
        return chosen;
      },
      sending: (call) => judgeCall(this, actor, call),
      after: (call) => this.afterCall(actor, call),
    };
    return (ports) => instrument(ports, scene.clock, hooks);
  }

  /** One attempt on a new instance. Gives the report, 'threw' or 'crashed'. */
  async attempt(name, event, { incident, fate = () => undefined, requestId } = {}) {
    const { world } = this.scene;
    const actor = this.actor(name, incident);
    const isHeard =
      incident?.kind === 'responder' || actor.guarded.some(({ shop }) => shop === incident?.shop);
    if (incident?.begunAt < this.tableLostAt) this.mischief.add('forgotten repeat');
    if (isHeard)
      Object.assign(incident, { begunAt: incident.begunAt ?? this.truth.step, lifeEndedAt: undefined });
    if (this.running++ > 0) this.mischief.add('overlap');
    const heed = (report) => {
      this.written.push(JSON.stringify(report));
      for (const result of report.results) this.hear(actor, result, result.incident ?? report.id);
    };
    const outcome = await new Promise((resolve) => {
      const handler = world.newInstance(
        name,
        this.watched(actor, fate, () => resolve('crashed')),
      );
      handler(event, lambdaContext(name, undefined, requestId)).then(
        (report) => resolve(report),
        (error) => {
          this.require(4, error.name === 'RetryWanted', `an unexplained crash: ${error.stack}`);
          if (error.name === 'RetryWanted') heed(JSON.parse(error.message));
          resolve('threw');
        },
      );
    });
    this.running--;
    if (typeof outcome !== 'string') heed(outcome);
    return outcome;
  }

  /** Three attempts, one and two minutes apart. Only the first meets `fate`. */
  async deliver(name, event, options = {}) {
    const requestId = randomUUID();
    let outcome = await this.attempt(name, event, { ...options, requestId });
    for (const waitMs of [MINUTE, 2 * MINUTE]) {
      if (typeof outcome !== 'string') break;
      await this.scene.clock.sleep(waitMs);
      outcome = await this.attempt(name, event, { incident: options.incident, requestId });
    }
    return outcome;
  }

  lock(incident, fate, route) {
    return this.deliver('lockdown', incident.event(route), { incident, fate });
  }

  /** One try, which nobody repeats. If it ends before the ledger has heard of it, only its caller knows. */
  async request(incident, fate) {
    const outcome = await this.attempt('lockdown', incident.event(), { incident, fate });
    if (typeof outcome === 'string' && !incident.isClaimed) incident.isCalledOff = true;
    return outcome;
  }

  /** A person asks for a key. */
  ask(event, fate) {
    return this.asking(this.scene.shop, () => this.deliver('reissue', event, { fate }));
  }

  /** Notes that a person wants the shop to have a key, from now until the work has ended. */
  async asking(shop, work) {
    const request = { until: Infinity };
    (shop.requests ??= []).push(request);
    await work();
    request.until = this.truth.step;
  }

  async followUps(fate) {
    const { undelivered } = this.scene.world;
    for (const { to, event } of undelivered.splice(0)) await this.deliver(to, event, { fate });
    // The pager also hears what those have just told.
    for (let at; (at = undelivered.findIndex(({ to }) => to === 'channels')) >= 0;)
      await this.deliver('channels', undelivered.splice(at, 1)[0].event);
  }

  /** Does what a message asks of a person when the responder has no key: nothing else can give it one. */
  rescueResponder() {
    const { scene, truth } = this;
    const isToldSo = this.told.some(
      ({ responder, code }) => responder === 'locked-out' || code === 'key-refused',
    );
    if (truth.exists(truth.responderKey) || !isToldSo) return;
    if (
      scene.noon.switches.sessionOutlivesKey &&
      !this.mischief.has('portal') &&
      !this.mischief.has('deactivated')
    )
      return;
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.owner)));
    this.mischief.add('ledger');
    truth.look({ name: 'person' });
  }

  /** With no more faults, lets the schedules and the follow-ups finish what is open. No event comes again. */
  async settle(rounds = 1) {
    this.isNoonDown = false;
    await this.followUps();
    // A slow call that its caller stopped waiting for lands now, not after the jump in time.
    await this.scene.clock.sleep(10_000);
    for (let round = 0; round < rounds; round++) {
      this.scene.clock.skip(round === 0 ? 25 * MINUTE : 65 * MINUTE);
      this.rescueResponder();
      await this.deliver('lockdown', HEARTBEAT);
      await this.deliver('sweep', SCHEDULED);
      await this.followUps();
      if (this.scene.service) await this.deliver('restart', HEARTBEAT);
      if (this.pager) await this.deliver('channels', HEARTBEAT);
    }
  }

  /** Throws if any promise was broken on the way, or is broken now. Gives the account's row, for the test to look at. */
  async judge() {
    if (this.pager) await judgePager(this);
    judgeEnd(this, await this.scene.world.deployed.ports.ledger.history(undefined, 10_000));
    expect(this.violations).toEqual([]);
    return this.scene.row();
  }
}

export async function withReferee(options, play) {
  // Each run of a property draws the same values, whichever ran before it.
  seedRandomness('referee');
  const referee = await Referee.start(options);
  try {
    return await play(referee);
  } finally {
    await referee.scene.world.close();
    if (referee.pager) referee.pager.close();
  }
}
