import isGreater from 'semver/functions/gt.js';
import packageJson from '../../package.json' with { type: 'json' };

export const VERSION: string = packageJson.version;

export const isNewerThanCommand = (deployed: string | undefined): boolean =>
  deployed !== undefined && isGreater(deployed, VERSION);

export function describeVersions(deployed: string | undefined): string {
  return deployed
    ? `The stack has version ${deployed}, and this command ${VERSION}.`
    : `This command has version ${VERSION}.`;
}
