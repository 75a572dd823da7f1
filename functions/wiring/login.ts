import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { readPlainSecret } from '../../lib/aws/plain-secret.ts';
import type { Secrets } from '../../lib/aws/secret-store.ts';
import { SecretsManagerStore } from '../../lib/aws/secrets.ts';
import { storedKeySource } from '../../lib/keys/parked-session.ts';
import { Agents } from '../../lib/net/agents.ts';
import { ConnectError, type FindProxy } from '../../lib/net/connect.ts';
import { Dialer } from '../../lib/net/dialer.ts';
import { parseProxy } from '../../lib/net/proxy.ts';
import { Gateway } from '../../lib/noon/gateway.ts';
import { RateLimit } from '../../lib/noon/rate-limit.ts';
import { Responder } from '../../lib/noon/responder.ts';
import { openTransport, type Transport } from '../../lib/noon/transport.ts';
import { responderId, type Policy, type ResponderPolicy } from '../../lib/policy/policy.ts';
import { systemClock, withTimeout, type Clock } from '../../lib/util/clock.ts';
import { MINUTE, SECOND } from '../../lib/util/time.ts';

const REREAD_AFTER_MS = MINUTE;
const REREAD_TIMEOUT_MS = SECOND / 2;

/**
 * The proxy whose address is in a secret. There is no falling back to a direct connection: from the wrong
 * address, Noon may refuse a live key in the words for a dead one.
 */
function storedProxy(secrets: Secrets, clock: Clock, secret: string): FindProxy {
  let known: URL | undefined;
  let reading: { proxy: Promise<URL>; at: number } | undefined;
  const read = async (): Promise<URL> =>
    (known = parseProxy(await readPlainSecret(secrets, secret), `the secret ${secret}`));
  const refresh = (): Promise<URL> =>
    (known ? withTimeout(clock, REREAD_TIMEOUT_MS, read()) : read()).catch((error: Error) => {
      if (known && !(error instanceof ConnectError)) return known;
      reading = undefined;
      throw new ConnectError('proxy-failed', `the proxy's address is not known: ${error.message}`);
    });
  return () => {
    if (!reading || clock.now() - reading.at >= REREAD_AFTER_MS)
      reading = { proxy: refresh(), at: clock.now() };
    return reading.proxy;
  };
}

/** All that a login needs. It stands apart so that a cold start can load it first. */
export interface LoginPorts {
  clock: Clock;
  secrets: Secrets;
  noon: Transport;
  aws: AwsSettings;
}

export type Responders = (wanted: ResponderPolicy) => Responder;

/** Without a dialer, Noon is reached as the policy says. */
export function openLoginPorts(policy: Policy, settings: AwsSettings, dialer?: Dialer): LoginPorts {
  const aws = { ...settings, agents: settings.agents ?? new Agents() };
  const secrets = new SecretsManagerStore(aws);
  const { baseUrl, proxySecret } = policy.noon;
  const findProxy = proxySecret ? storedProxy(secrets, systemClock, proxySecret) : undefined;
  const noon = openTransport(dialer ?? new Dialer(new URL(baseUrl), findProxy));
  return { clock: systemClock, secrets, noon, aws };
}

/** One client for each responder, kept while the process is warm. They share the pool and the rate limit. */
export function createResponders(
  policy: Policy,
  { clock, secrets, noon }: Omit<LoginPorts, 'aws'>,
): Responders {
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
