import { devNull } from 'node:os';
import { REGION } from './wire.ts';

/** The only AWS settings that a drill, a test or a benchmark runs with. */
export function localAwsEnvironment(endpoint: string): Record<string, string> {
  return {
    AWS_ENDPOINT_URL: endpoint,
    AWS_REGION: REGION,
    AWS_ACCESS_KEY_ID: 'drill',
    AWS_SECRET_ACCESS_KEY: 'drill',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  };
}

/** The shell's own settings, which could lead away from the stand-ins. */
export function shellSettings(): string[] {
  return Object.keys(process.env).filter((name) => /^(AWS_|https_proxy$)/i.test(name));
}

/** Drops them from this process, so that no profile, endpoint or proxy of the shell's applies. */
export function isolateFromAws(endpoint: string): void {
  for (const name of shellSettings()) Reflect.deleteProperty(process.env, name);
  Object.assign(process.env, localAwsEnvironment(endpoint));
}
