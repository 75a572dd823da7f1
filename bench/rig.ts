import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import {
  addFleet,
  integrator,
  RESPONDER_SECRET,
  seller,
  type Business,
  type Shop,
} from '../drill/businesses.ts';
import type { Switches } from '../drill/noon/switches.ts';
import { ADDRESS, World } from '../drill/world.ts';
import type { FunctionName } from '../lib/aws/stack-names.ts';
import { AccountLedger } from '../lib/ledger/account-ledger.ts';
import type { Report } from '../lib/ledger/report.ts';
import { asMember } from '../lib/members/move.ts';
import type { Member } from '../lib/policy/member-schema.ts';
import { tagsOf } from '../lib/policy/member-tags.ts';
import { systemClock } from '../lib/util/clock.ts';
import { DAY } from '../lib/util/time.ts';
import { makeCertificate, type Certificate } from '../test/rigs/network/certificate.ts';
import { Link } from '../test/rigs/network/link.ts';
import { FunctionProcess } from '../test/rigs/packaged/function-process.ts';
import type { HostReply } from '../test/rigs/packaged/host.ts';
import { bundleLikeAFunction, packagePolicy, type Packaged } from '../test/rigs/packaged/package.ts';
import type { BaselineEvent } from './baseline.ts';

export const ROUND_TRIP_MS = 100;
export const AWS_ROUND_TRIP_MS = 5;
export const HEAP_CAP_MB = 192;

const now = (): number => performance.timeOrigin + performance.now();

export interface Timing extends HostReply {
  /** From the invocation, or from the start of the process if it is cold, until the last key is gone. */
  revokedMs: number;
  finishedMs: number;
  /** How many were opened to Noon by then. */
  connections: number;
}

/** Takes the fleet out of the policy, and stores it as the members of the open group `fleet`. */
async function makeMembers(world: World, business: Business): Promise<void> {
  const { policy, ports } = world.deployed;
  const group = { secretPrefix: 'noon/shops/', allowedIps: [ADDRESS.shop] };
  const members = policy.accounts
    .filter(({ groups }) => groups.includes('fleet'))
    .map((account) =>
      asMember(account, { ...group, name: 'fleet' }, world.aws.stack.stage, Date.now() - DAY),
    );

  const store = (member: Member): Promise<unknown> =>
    Promise.all([ports.ledger.putMember(member), ports.secrets.tag(member.secret, tagsOf(member))]);
  await pMap(members, store, { concurrency: 16 });

  const listed = Object.entries(business.policy.accounts).filter(([name]) => !name.startsWith('shop-'));
  Object.assign(business.policy, { groups: { fleet: group }, accounts: Object.fromEntries(listed) });
  await world.deploy(business.policy);
  Object.assign(world.aws.secrets, { listLagMs: 0, writesPerSecond: 50 });
}

/** A world behind TLS and distance, its policy packaged, and the baseline bundled beside it. */
export class Rig {
  private constructor(
    readonly world: World,
    readonly business: Business,
    readonly fleet: Shop[],
    private readonly packaged: Packaged,
    private readonly links: { noon: Link; aws: Link; certificate: Certificate },
  ) {}

  static async start(
    options: {
      fleetSize?: number;
      areMembers?: boolean;
      isSeller?: boolean;
      shop?: object;
      policy?: object;
      switches?: Partial<Switches>;
    } = {},
  ): Promise<Rig> {
    // The limit is lifted unless a case is about it, so that one repeat does not queue behind the last.
    const switches = {
      reuseKeyPairs: true,
      requestsPerWindow: Infinity,
      ...options.switches,
    };
    const world = await World.start(switches, { ...systemClock, now });
    const business = options.isSeller ? seller(world) : integrator(world);
    const fleet = addFleet(world, business, options.fleetSize ?? 0, options.shop);
    Object.assign(business.policy, options.policy);
    await world.deploy(business.policy);
    // As the first heartbeat after a deploy does.
    const { policy, ports } = world.deployed;
    await new AccountLedger(ports.ledger, policy).fileAll();
    if (options.areMembers) await makeMembers(world, business);

    const certificate = await makeCertificate();
    const links = {
      noon: await Link.to(await world.noon.doorFrom(ADDRESS.functions), certificate, ROUND_TRIP_MS),
      aws: await Link.to(world.aws.door, certificate, AWS_ROUND_TRIP_MS),
      certificate,
    };
    const packaged = await packagePolicy(await world.policyText(business.policy, links.noon.url));
    await bundleLikeAFunction('bench/baseline.ts', join(packaged.folder, 'baseline/functions/baseline.js'));
    return new Rig(world, business, fleet, packaged, links);
  }

  spawn(name: FunctionName | 'baseline'): FunctionProcess {
    return new FunctionProcess(this.packaged, name, this.world.aws, {
      AWS_ENDPOINT_URL: this.links.aws.url,
      NODE_EXTRA_CA_CERTS: this.links.certificate.path,
      ...(this.fleet.length > 1000 && { NODE_OPTIONS: `--max-old-space-size=${HEAP_CAP_MB}` }),
    });
  }

  /** As happens between two heartbeats. */
  async closeConnections(): Promise<void> {
    for (const link of [this.links.noon, this.links.aws]) link.closeConnections();
    await sleep(20);
  }

  request(target: object = { accounts: ['shop'] }): object {
    return { action: 'lockdown', id: randomUUID(), ...target };
  }

  baselineEvent(shops: Shop[]): BaselineEvent {
    return {
      baseUrl: this.links.noon.url,
      secret: RESPONDER_SECRET,
      channels: shops.map(({ account }) => account.channelIdentifier),
    };
  }

  /** Gives each shop a key, invokes, and watches the simulator for the moment when the last one goes. */
  async time(on: FunctionProcess | 'lockdown' | 'baseline', event: object, shops: Shop[]): Promise<Timing> {
    const { noon, aws } = this.world;
    const armed = new Map(shops.map(({ account }) => [account.channelIdentifier, account]));
    for (const account of armed.values()) noon.directory.addKey(account);
    noon.calls.length = aws.calls.length = this.links.noon.connections = 0;
    let revoked: Pick<Timing, 'revokedMs' | 'connections'> | undefined;
    const startedAt = now();
    noon.afterCall = ({ body }) => {
      const channel = String(body.channel_identifier);
      if (armed.get(channel)?.keys.size !== 0 || !armed.delete(channel) || armed.size > 0) return;
      revoked = {
        revokedMs: now() - startedAt,
        connections: this.links.noon.connections,
      };
    };
    const child = typeof on === 'string' ? this.spawn(on) : on;
    let reply = await child.invoke(event);
    const results = (reply.report as Report | undefined)?.results ?? [];
    for (
      let next = this.world.undelivered.shift();
      next && !reply.error;
      next = this.world.undelivered.shift()
    ) {
      reply = await child.invoke(next.event);
      results.push(...((reply.report as Report | undefined)?.results ?? []));
    }
    const finishedMs = now() - startedAt;
    if (child !== on) child.stop();
    const contained = results.filter(({ outcome }) => outcome === 'contained').length;
    if (reply.error || !revoked || (results.length > 0 && contained !== shops.length)) {
      throw new Error(
        `${armed.size} accounts kept a key, ${contained} were contained. ${reply.error?.slice(0, 500) ?? ''}`,
      );
    }
    return { ...reply, report: undefined, ...revoked, finishedMs };
  }

  async close(): Promise<void> {
    const { noon, aws, certificate } = this.links;
    for (const part of [noon, aws, certificate]) part.close();
    await Promise.all([this.world.close(), rm(this.packaged.folder, { recursive: true })]);
  }
}
