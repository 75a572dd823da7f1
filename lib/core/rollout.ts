/** One of an ECS service's deployments. `createdAt` is by ECS's clock. */
export interface Deployment {
  id: string;
  createdAt: number;
  isPrimary: boolean;
  /** ECS gives none for a service behind a Classic Load Balancer. */
  state?: 'IN_PROGRESS' | 'COMPLETED' | 'FAILED';
  reason?: string;
  running: number;
  desired: number;
}

export interface ForcedDeployment extends Pick<Deployment, 'id' | 'createdAt'> {
  /** The deployments that the service had then. */
  earlierIds: string[];
}

/** A service is `cluster/service`. Both calls throw if there is none, or if ECS does not deploy it itself. */
export interface Ecs {
  force(service: string): Promise<ForcedDeployment>;
  deployments(service: string): Promise<Deployment[]>;
}

/** The last deployment that we forced on a service. They are numbered from 1. */
export interface Rollout {
  serial: number;
  /** The number of the last that completed. It covers the keys of all before it. */
  completed: number;
  startedAt: number;
  deployment: ForcedDeployment;
  /** Whose new keys it is for, in words. */
  accounts: string;
  /** Set where that is one account. */
  account?: string;
  /** What people have been told is wrong with it. */
  trouble?: 'failed' | 'stuck';
}

export const serviceRowName = (service: string): string => `restart:${service}`;

/** A key that is put back after another is a new key to the service. */
export const restartNoteId = (service: string, key: { id: string; replaced?: { at: number } }): string =>
  `${service}#${key.id}#${key.replaced?.at ?? 0}`;
