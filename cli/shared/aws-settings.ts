import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { personsCredentials, type CredentialsProvider } from '../../lib/aws/credentials.ts';
import { chosenProfile } from '../../lib/aws/profiles.ts';
import { regionInEnvironment } from '../../lib/aws/stack-names.ts';
import { Agents } from '../../lib/net/agents.ts';
import { proxyInEnvironment } from '../../lib/net/proxy.ts';
import { plainText } from '../../lib/util/text.ts';
import { askLine, say } from './terminal.ts';

/** By `--profile`. Every call of a command is made as the same caller. */
const logins = new Map<string | undefined, CredentialsProvider>();

async function askMfaCode(device: string): Promise<string | undefined> {
  for (;;) {
    const code = (await askLine(`MFA code for ${plainText(device)}: `))?.replace(/\s/g, '');
    if (!code || /^\d{6}$/.test(code)) return code;
    say('A code is six digits.');
  }
}

/** How the command line reaches AWS: with the person's own credentials, region and proxy. */
export function personsSettings(flags: { profile?: string; region?: string }): AwsSettings {
  const { profile, region = regionInEnvironment() } = flags;
  const agents = new Agents(proxyInEnvironment);
  const credentials =
    logins.get(profile) ??
    personsCredentials(profile, agents, { askMfaCode, warn: (message) => say(`Warning: ${message}`) });
  logins.set(profile, credentials);
  return { profile: chosenProfile(profile), region, agents, credentials };
}
