import type { AwsSettings } from '../aws/client-config.ts';
import { DynamoLedger } from '../aws/ledger.ts';
import { SecretsManagerStore } from '../aws/secrets.ts';
import { packFollowUp } from '../core/follow-up.ts';
import { resourceName, type StackInfo } from '../core/stack-names.ts';
import type { Ledger, Log, Secrets, Topics } from '../core/stores.ts';
import { SECOND } from '../core/time.ts';
import { systemClock, type Clock } from '../noon/clock.ts';
import { Gateway } from '../noon/gateway.ts';
import { RateLimit } from '../noon/rate-limit.ts';
import { Responder } from '../noon/responder.ts';
import { openTransport, type Transport } from '../noon/transport.ts';
import { toNotification } from '../notify/notification.ts';
import { responderId, type Policy } from '../policy/policy.ts';
import { storedKeySource } from '../workflows/keys/parked-session.ts';
import type { Services } from '../workflows/run.ts';

/** Every way out of the process. */
export interface Ports {
  clock: Clock;
  ledger: Ledger;
  secrets: Secrets;
  topics: Topics;
  noon: Transport;
}

export function openPorts(policy: Policy, stack: StackInfo, aws: AwsSettings): Ports {
  // Nothing is published before the keys are gone, so a cold start does not wait for the SNS client.
  let loading: Promise<Topics> | undefined;
  const topics = (): Promise<Topics> =>
    (loading ??= import('../aws/topics.ts').then(({ SnsTopics }) => new SnsTopics(stack, aws)));
  return {
    clock: systemClock,
    ledger: new DynamoLedger(resourceName(stack.stage, 'ledger'), aws),
    secrets: new SecretsManagerStore(aws),
    noon: openTransport(policy.noon.baseUrl),
    topics: {
      notify: async (notification) => (await topics()).notify(notification),
      followUp: async (to, message) => (await topics()).followUp(to, message),
    },
  };
}

export function createServices(policy: Policy, stack: StackInfo, ports: Ports, log: Log): Services {
  const { clock, ledger, secrets, topics, noon } = ports;
  const gateway = new Gateway(
    noon,
    new RateLimit(clock, policy.noon.requestsPerMinute),
    clock,
    policy.noon.timeoutSeconds * SECOND,
  );
  const responders = new Map<string, Responder>();
  return {
    policy,
    clock,
    log,
    ledger,
    secrets,
    responder(wanted) {
      const id = responderId(wanted);
      const responder = responders.get(id) ?? new Responder(gateway, storedKeySource(secrets, wanted));
      responders.set(id, responder);
      return responder;
    },
    notify: async (entries) => topics.notify(toNotification(entries, policy.notifications.format, stack)),
    async followUp(followUp) {
      const to = followUp.task === 'lockdown' ? 'lockdown' : 'reissue';
      for (const message of packFollowUp(followUp)) await topics.followUp(to, message);
    },
  };
}
