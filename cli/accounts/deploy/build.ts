import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { FUNCTION_NAMES } from '../../../lib/aws/stack-names.ts';
import { codeOf } from '../../../lib/net/error-code.ts';
import { Problem } from '../../../lib/util/problem.ts';
import type { Build } from '../../../stack/template.ts';
import { packageRoot } from '../../shared/package-root.ts';

/** Where the package has the functions and the template, built from serverless.yml. */
export const BUILD_FOLDER = 'dist/stack';

export async function readBuild(): Promise<Build> {
  const read = (file: string): Promise<Buffer> =>
    readFile(join(packageRoot(), BUILD_FOLDER, file)).catch((error: unknown) => {
      const message = `This install lacks ${BUILD_FOLDER}/${file} (${codeOf(error)}).`;
      throw new Problem(
        'tools-missing',
        message,
        'Install noon-lockdown again, or in a clone run `npm run build`.',
      );
    });
  const zips = await Promise.all(FUNCTION_NAMES.map(async (name) => [name, await read(`${name}.zip`)]));
  return {
    templateText: String(await read('template.json')),
    zips: Object.fromEntries(zips) as Build['zips'],
  };
}
