// We must know whether a profile exists and how it logs in. The SDK's loader overlooks forms that the AWS CLI takes,
// such as `key: value`, and a default profile that is overlooked would lead on to this machine's own role.
import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { orUndefined } from '../util/or-undefined.ts';

export interface Profile {
  settings: Record<string, string | undefined>;
  /** Keys in the credentials file rank higher than keys in the config file. */
  hasSavedKeys: boolean;
}

export type Profiles = Map<string, Profile>;

export function chosenProfile(flag: string | undefined): string | undefined {
  return flag || process.env.AWS_PROFILE || process.env.AWS_DEFAULT_PROFILE || undefined;
}

function textOf(path: string): string {
  return orUndefined(() => readFileSync(path.replace(/^~(?=[\\/])/, homedir()), 'utf8')) ?? '';
}

function sectionsIn(path: string): Map<string, Profile['settings']> {
  const sections = new Map<string, Profile['settings']>();
  let settings: Profile['settings'] = {};
  for (const line of textOf(path)
    .split('\n')
    .map((raw) => raw.trim())) {
    const [, name] = /^\[(.*?)\]/.exec(line) ?? [];
    const [, key, value] = /^(\w+)\s*[=:]\s*(.*?)(\s+[#;].*)?$/.exec(line) ?? [];
    if (name) sections.set(name.trim(), (settings = sections.get(name.trim()) ?? {}));
    else if (key) settings[key.toLowerCase()] = value;
  }
  return sections;
}

/** From both of the AWS CLI's files, by name. */
export function readProfiles(): Profiles {
  const { AWS_CONFIG_FILE, AWS_SHARED_CREDENTIALS_FILE } = process.env;
  const profiles: Profiles = new Map();
  for (const [section, settings] of sectionsIn(AWS_CONFIG_FILE || '~/.aws/config')) {
    const name = section === 'default' ? section : /^profile\s+["']?(.*?)["']?$/.exec(section)?.[1];
    if (name)
      profiles.set(name, { settings: { ...profiles.get(name)?.settings, ...settings }, hasSavedKeys: false });
  }
  for (const [name, saved] of sectionsIn(AWS_SHARED_CREDENTIALS_FILE || '~/.aws/credentials')) {
    const settings = { ...profiles.get(name)?.settings, ...saved };
    profiles.set(name, { settings, hasSavedKeys: saved.aws_access_key_id !== undefined });
  }
  return profiles;
}

/** What renews the login behind a profile. For a role, that is the login of its source. */
export function loginCommand(profiles: Profiles, name: string): string | undefined {
  const chain = new Set([name]);
  for (const link of chain) {
    const { role_arn, source_profile, sso_session, sso_start_url, login_session } =
      profiles.get(link)?.settings ?? {};
    const flag = `--profile ${/^[\w.@+-]+$/.test(link) ? link : JSON.stringify(link)}`;
    if (role_arn && source_profile) chain.add(source_profile);
    else if (sso_session || sso_start_url) return `aws sso login ${flag}`;
    else if (login_session) return `aws login ${flag}`;
  }
  return undefined;
}
