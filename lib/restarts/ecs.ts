import { DescribeServicesCommand, ECSClient, UpdateServiceCommand, type Service } from '@aws-sdk/client-ecs';
import { clientConfig, type AwsSettings } from '../aws/client-config.ts';
import { storeError } from '../aws/store-error.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import type { Rollout } from './service-row.ts';

/** One of an ECS service's deployments. `createdAt` is by ECS's clock. */
export interface EcsDeployment {
  id: string;
  createdAt: number;
  isPrimary: boolean;
  /** ECS gives none for a service behind a Classic Load Balancer. */
  state?: 'IN_PROGRESS' | 'COMPLETED' | 'FAILED';
  reason?: string;
  running: number;
  desired: number;
  /** Its service moves all traffic at once, and then keeps the old tasks idle for a time. */
  isBlueGreen?: boolean;
}

/** A service is `cluster/service`. Both calls throw if there is none, or if ECS does not deploy it itself. */
export interface Ecs {
  force(service: string): Promise<Rollout['deployment']>;
  deployments(service: string): Promise<EcsDeployment[]>;
}

const noService = (name: string): Problem =>
  new Problem(
    'no-service',
    `ECS has no active service ${name} in the stack's account and region`,
    'Correct `restart` in the policy, and deploy.',
  );

function deploymentsOf(name: string, service: Service | undefined): EcsDeployment[] {
  if (service?.status !== 'ACTIVE') throw noService(name);
  const { type = 'ECS' } = service.deploymentController ?? {};
  if (type !== 'ECS') {
    const cure =
      'Take it out of `restart`, and have your own pipeline deploy it (`noon-lockdown manual applications`).';
    throw new Problem('no-service', `${name} is deployed by ${type}, so ECS cannot restart it`, cure);
  }
  return (service.deployments ?? []).map((deployment) => ({
    id: deployment.id ?? '',
    createdAt: deployment.createdAt?.getTime() ?? 0,
    isPrimary: deployment.status === 'PRIMARY',
    state: deployment.rolloutState,
    reason: deployment.rolloutStateReason && plainText(deployment.rolloutStateReason),
    running: deployment.runningCount ?? 0,
    desired: deployment.desiredCount ?? 0,
    isBlueGreen: service.deploymentConfiguration?.strategy === 'BLUE_GREEN',
  }));
}

const explain =
  (doing: string, name: string) =>
  (error: Error): never => {
    throw /NotFound|NotActive/.test(error.name)
      ? noService(name)
      : storeError('aws', `${doing} ${name}`, error);
  };

export class EcsServices implements Ecs {
  private readonly client: ECSClient;

  constructor(settings: AwsSettings) {
    this.client = new ECSClient(clientConfig(settings));
  }

  async force(name: string): Promise<Rollout['deployment']> {
    const [cluster, service] = name.split('/');
    const answer = await this.client
      .send(new UpdateServiceCommand({ cluster, service, forceNewDeployment: true }))
      .catch(explain('restart', name));
    const deployments = deploymentsOf(name, answer.service);
    const primary = deployments.find(({ isPrimary }) => isPrimary);
    const earlierIds = deployments.filter((other) => other !== primary).map(({ id }) => id);
    if (primary) return { id: primary.id, createdAt: primary.createdAt, earlierIds };
    throw new Problem('aws-failed', `ECS named no new deployment of ${name}`, 'Look at the service in ECS.');
  }

  async deployments(name: string): Promise<EcsDeployment[]> {
    const [cluster, service = ''] = name.split('/');
    const answer = await this.client
      .send(new DescribeServicesCommand({ cluster, services: [service] }))
      .catch(explain('look at', name));
    return deploymentsOf(name, answer.services?.[0]);
  }
}
