import type { AwsSettings } from '../aws/client-config.ts';
import { SecretsManagerStore } from '../aws/secrets.ts';
import type { Secrets } from '../core/stores.ts';
import { SECOND } from '../core/time.ts';
import { systemClock, type Clock } from '../noon/clock.ts';
import { Gateway } from '../noon/gateway.ts';
import { RateLimit } from '../noon/rate-limit.ts';
import { Responder } from '../noon/responder.ts';
import { openTransport, type Transport } from '../noon/transport.ts';
import { responderId, type Policy, type ResponderPolicy } from '../policy/policy.ts';
import { storedKeySource } from '../workflows/keys/parked-session.ts';

/** All that a login needs. It stands apart so that a cold start can load it first. */
export interface LoginPorts {
  clock: Clock;
  secrets: Secrets;
  noon: Transport;
}

export type Responders = (wanted: ResponderPolicy) => Responder;

export function openLoginPorts(policy: Policy, aws: AwsSettings): LoginPorts {
  return {
    clock: systemClock,
    secrets: new SecretsManagerStore(aws),
    noon: openTransport(policy.noon.baseUrl),
  };
}

/** One client for each responder, kept while the process is warm. They share the pool and the rate limit. */
export function createResponders(policy: Policy, { clock, secrets, noon }: LoginPorts): Responders {
  const gateway = new Gateway(
    noon,
    new RateLimit(clock, policy.noon.requestsPerMinute),
    clock,
    policy.noon.timeoutSeconds * SECOND,
  );
  const responders = new Map<string, Responder>();
  return (wanted) => {
    const id = responderId(wanted);
    const responder = responders.get(id) ?? new Responder(gateway, storedKeySource(secrets, wanted));
    responders.set(id, responder);
    return responder;
  };
}
