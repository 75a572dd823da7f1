import { DynamoLedger } from '../aws/ledger.ts';
import { resourceName, type StackInfo } from '../core/stack-names.ts';
import type { Table, Topics } from '../core/stores.ts';
import type { LoginPorts } from './noon-access.ts';

/** Every way out of the process. */
export interface Ports extends Omit<LoginPorts, 'aws'> {
  ledger: Table;
  topics: Topics;
  /** Closes the idle connections. */
  hangUp(): void;
}

export function openPorts(stack: StackInfo, { aws, ...login }: LoginPorts): Ports {
  // Nothing is published before the keys are gone, so a cold start does not wait for the SNS client.
  let loading: Promise<Topics> | undefined;
  const topics = (): Promise<Topics> =>
    (loading ??= import('../aws/topics.ts').then(({ SnsTopics }) => new SnsTopics(stack, aws)));
  return {
    ...login,
    ledger: new DynamoLedger(resourceName(stack.stage, 'ledger'), aws),
    topics: {
      notify: async (notification) => (await topics()).notify(notification),
      followUp: async (to, message) => (await topics()).followUp(to, message),
    },
    hangUp() {
      login.noon.hangUp();
      aws.agents?.hangUp();
    },
  };
}
