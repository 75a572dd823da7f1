import { defaultProvider } from '@aws-sdk/credential-provider-node';
import { regionInEnvironment } from '../core/stack-names.ts';
import { Agents } from '../net/agents.ts';
import { proxyInEnvironment } from '../net/proxy.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';

/** How the command line reaches AWS: with the person's own credentials, region and proxy. */
export function personsSettings(flags: { profile?: string; region?: string }): AwsSettings {
  const { profile, region = regionInEnvironment() } = flags;
  const agents = new Agents(proxyInEnvironment);
  // Single sign-on makes calls of its own, which would know neither the proxy nor a time-out.
  const { requestHandler } = clientConfig({ agents });
  return {
    profile,
    region,
    agents,
    credentials: defaultProvider({ profile, clientConfig: { requestHandler } }),
  };
}

export async function accessKeyIdOf({ credentials }: AwsSettings): Promise<string | undefined> {
  return (typeof credentials === 'function' ? await credentials() : credentials)?.accessKeyId;
}
