// Builds the functions for the package, from serverless.yml. A deploy adds the user's policy to them.
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { unzipSync, zipSync } from 'fflate';
import { withScratchFolder } from '../cli/deploy/scratch-folder.ts';
import { builtFunctionPath, exampleStack, runServerless } from '../cli/deploy/serverless.ts';
import { DEFAULT_STAGE, FUNCTION_NAMES } from '../lib/core/stack-names.ts';

await withScratchFolder(async (folder) => {
  if (!(await runServerless(['package', '--package', folder], exampleStack(DEFAULT_STAGE, 'us-east-1'))))
    throw new Error('Serverless could not build the functions');
  for (const name of FUNCTION_NAMES) {
    const code = unzipSync(await readFile(join(folder, `${name}.zip`)), {
      filter: (file) => !file.name.startsWith('.build/'),
    });
    await mkdir(dirname(builtFunctionPath(name)), { recursive: true });
    await writeFile(builtFunctionPath(name), zipSync(code));
  }
});
