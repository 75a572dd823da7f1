import type { Clock } from '../../lib/util/clock.ts';
import { MINUTE, SECOND } from '../../lib/util/time.ts';
import { AwsFault } from './wire.ts';

export interface EcsInput {
  cluster?: string;
  service?: string;
  services?: string[];
  forceNewDeployment?: boolean;
}

/** `rolled-back`: the circuit breaker returns to the older deployment, whose tasks never stopped.
 * `bakes`: its tasks run beside the older ones for 45 minutes, and it then completes. */
type Fate = 'completes' | 'bakes' | 'fails' | 'rolled-back' | 'hangs';

interface StandInDeployment {
  id: string;
  at: number;
  fate: Fate;
  /** What its tasks read as they started. */
  holds: unknown;
}

const ROLLOUT_MS = 3 * MINUTE;
const BAKE_MS = 45 * MINUTE;
const TASKS = 2;

/** A service whose tasks read their secret once, as they start. */
class StandInService {
  /** Of the deployments that are made from now on. */
  fate: Fate = 'completes';
  controller = 'ECS';
  strategy = 'ROLLING';
  /** The oldest first. */
  readonly deployments: StandInDeployment[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly readAtStart: () => unknown,
  ) {
    this.deploy(clock.now() - 2 * ROLLOUT_MS);
  }

  deploy(at = this.clock.now()): void {
    this.deployments.push({
      id: `ecs-svc/${this.deployments.length}`,
      at,
      fate: this.fate,
      holds: this.readAtStart(),
    });
  }

  /** The deployments that have tasks at work. */
  serving(): StandInDeployment[] {
    const settled = this.deployments.findLastIndex((one) => this.stateOf(one) === 'COMPLETED');
    return this.deployments.slice(settled).filter(({ fate }) => fate === 'completes' || fate === 'bakes');
  }

  describe(serviceName: string): object {
    const serving = this.serving();
    const last = this.deployments.at(-1);
    const primary = last?.fate === 'rolled-back' && this.stateOf(last) === 'FAILED' ? serving[0] : last;
    const listed = this.deployments.filter((one) => one === primary || serving.includes(one)).reverse();
    const deployments = listed.map((one) => ({
      id: one.id,
      status: one === primary ? 'PRIMARY' : 'ACTIVE',
      // AWS does not say whether a deployment that it returns to keeps its date, so this takes the worse case.
      createdAt: (one === primary && last && one !== last ? last.at + ROLLOUT_MS : one.at) / SECOND,
      desiredCount: TASKS,
      runningCount: serving.includes(one) ? TASKS : 0,
      rolloutState: this.stateOf(one),
      rolloutStateReason:
        this.stateOf(one) === 'FAILED' ? 'ECS deployment circuit breaker: tasks failed to start.' : undefined,
    }));
    return {
      serviceName,
      status: 'ACTIVE',
      deploymentController: { type: this.controller },
      deploymentConfiguration: { strategy: this.strategy },
      deployments,
    };
  }

  private stateOf({ at, fate }: StandInDeployment): string {
    if (fate === 'bakes') return this.clock.now() - at < BAKE_MS ? 'IN_PROGRESS' : 'COMPLETED';
    if (fate === 'hangs' || this.clock.now() - at < ROLLOUT_MS) return 'IN_PROGRESS';
    return fate === 'completes' ? 'COMPLETED' : 'FAILED';
  }
}

/** UpdateService and DescribeServices. */
export class EcsStandIn {
  private readonly services = new Map<string, StandInService>();

  constructor(private readonly clock: Clock) {}

  add(name: string, readAtStart: () => unknown = () => undefined): StandInService {
    const service = new StandInService(this.clock, readAtStart);
    this.services.set(name, service);
    return service;
  }

  handle(operation: string, { cluster = 'default', service = '', services = [], ...rest }: EcsInput): object {
    if (![...this.services.keys()].some((name) => name.startsWith(`${cluster}/`)))
      throw new AwsFault('ClusterNotFoundException', 'Cluster not found.');
    const find = (name: string): StandInService | undefined => this.services.get(`${cluster}/${name}`);
    if (operation === 'DescribeServices')
      return {
        services: services.flatMap((name) => find(name)?.describe(name) ?? []),
        failures: services.filter((name) => !find(name)).map((arn) => ({ arn, reason: 'MISSING' })),
      };
    const found = find(service);
    if (operation !== 'UpdateService') throw new AwsFault('UnknownOperationException', operation);
    if (!found) throw new AwsFault('ServiceNotFoundException', 'Service not found.');
    if (found.controller !== 'ECS')
      throw new AwsFault(
        'InvalidParameterException',
        `Cannot force a new deployment on services with a ${found.controller} deployment controller.`,
      );
    if (rest.forceNewDeployment) found.deploy();
    return { service: found.describe(service) };
  }
}
