import isGreater from 'semver/functions/gt.js';
import isValid from 'semver/functions/valid.js';
import packageJson from '../../package.json' with { type: 'json' };

export const VERSION: string = packageJson.version;

/** A stack that records none is from before versions were raised. */
export const versionOf = ({ version }: { version?: string }): string => isValid(version) ?? '1.0.0';

export const isNewerThanCommand = (deployed: string | undefined): boolean =>
  deployed !== undefined && isGreater(deployed, VERSION);

export function describeVersions(deployed: string | undefined): string {
  return deployed
    ? `The stack has version ${deployed}, and this command ${VERSION}.`
    : `This command has version ${VERSION}.`;
}
