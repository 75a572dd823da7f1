// The SDK has no public way to look at a profile, and we must know whether one exists and how it logs in.
import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';

export type Profiles = Map<string, Record<string, string | undefined>>;

function textOf(path: string): string {
  try {
    return readFileSync(path.replace(/^~(?=[\\/])/, homedir()), 'utf8');
  } catch {
    return '';
  }
}

/** From both of the AWS CLI's files, by name. */
export function readProfiles(): Profiles {
  const { AWS_CONFIG_FILE, AWS_SHARED_CREDENTIALS_FILE } = process.env;
  const text = [AWS_CONFIG_FILE || '~/.aws/config', AWS_SHARED_CREDENTIALS_FILE || '~/.aws/credentials']
    .map(textOf)
    .join('\n');
  const profiles: Profiles = new Map();
  let settings: Record<string, string | undefined> = {};
  for (const line of text.split('\n').map((raw) => raw.trim())) {
    const [, name] = /^\[\s*(?:profile\s+)?["']?(.*?)["']?\s*\]/.exec(line) ?? [];
    const [, key, value] = /^(\w+)\s*=\s*(.*?)(\s+[#;].*)?$/.exec(line) ?? [];
    if (name) profiles.set(name, (settings = profiles.get(name) ?? {}));
    else if (key) settings[key] = value;
  }
  return profiles;
}

/** What renews the login behind a profile. For a role, that is the login of its source. */
export function loginCommand(profiles: Profiles, name: string): string | undefined {
  const chain = new Set([name]);
  for (const link of chain) {
    const { role_arn, source_profile, sso_session, sso_start_url, login_session } = profiles.get(link) ?? {};
    const flag = `--profile ${/^[\w.@+-]+$/.test(link) ? link : JSON.stringify(link)}`;
    if (role_arn && source_profile) chain.add(source_profile);
    else if (sso_session || sso_start_url) return `aws sso login ${flag}`;
    else if (login_session) return `aws login ${flag}`;
  }
  return undefined;
}
