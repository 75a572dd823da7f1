import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, readFile, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { unzipSync } from 'fflate';
import { localAwsEnvironment } from '../../../drill/aws/isolate.ts';
import { FUNCTION_NAMES } from '../../../lib/aws/stack-names.ts';

export interface Packaged {
  /** Holds one unzipped folder for each function, and the host that runs them. */
  folder: string;
  templatePath: string;
}

/** Nothing listens on the discard port, so packaging that needed AWS would fail. */
const NOWHERE = 'http://127.0.0.1:9';

/** Runs `npm run package` for a policy, and unzips each function far from any node_modules. */
export async function packagePolicy(policyText: string): Promise<Packaged> {
  const folder = await mkdtemp(join(tmpdir(), 'noon-lockdown-package-'));
  const [policyPath, output] = [join(folder, 'lockdown.yml'), join(folder, 'package')];
  await writeFile(policyPath, policyText);
  const env = { ...process.env, ...localAwsEnvironment(NOWHERE), LOCKDOWN_POLICY: policyPath };
  await promisify(execFile)('npm', ['run', 'package', '--', '--stage', 'prod', '--package', output], { env });
  for (const name of FUNCTION_NAMES)
    await unzipInto(join(folder, name), await readFile(join(output, `${name}.zip`)));
  await bundleLikeAFunction('test/rigs/packaged/host.ts', join(folder, 'host.js'));
  return { folder, templatePath: join(output, 'cloudformation-template-update-stack.json') };
}

export async function unzipInto(folder: string, zip: Uint8Array): Promise<void> {
  for (const [path, content] of Object.entries(unzipSync(zip))) {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), content);
  }
}

/** One minified, tree-shaken file. As in the functions, `import()` becomes the faster `require`. */
export async function bundleLikeAFunction(entry: string, outfile: string): Promise<void> {
  await build({
    entryPoints: [entry],
    outfile,
    bundle: true,
    minify: true,
    platform: 'node',
    format: 'cjs',
    target: 'node24',
    supported: { 'dynamic-import': false },
    mainFields: ['module', 'main'],
  });
}
