// Bundles the command with its dependencies, so that an install brings the very versions that were tested.
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { build, type Plugin } from 'esbuild';
import { FUNCTION_NAMES } from '../lib/core/stack-names.ts';
import packageJson from '../package.json' with { type: 'json' };

const common = {
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  outdir: 'dist',
} as const;

/** dynalite, the drill's DynamoDB, requires its actions by computed names, which esbuild follows only with the extension. */
const dynaliteActions: Plugin = {
  name: 'dynalite-actions',
  setup: (bundler) =>
    bundler.onLoad({ filter: /dynalite[\\/]index\.js$/ }, async ({ path }) => ({
      contents: (await readFile(path, 'utf8')).replaceAll("/' + action)", "/' + action + '.js')"),
    })),
};

/** What packages the functions, and what they import. */
async function deployTools(): Promise<string[]> {
  const entryPoints = FUNCTION_NAMES.map((name) => `functions/${name}.ts`);
  const { metafile } = await build({
    ...common,
    entryPoints,
    packages: 'external',
    write: false,
    metafile: true,
  });
  const imported = Object.values(metafile.outputs).flatMap(({ imports }) => imports.map(({ path }) => path));
  const names = imported
    .filter((path) => !isBuiltin(path))
    .map((path) => path.split('/', path.startsWith('@') ? 2 : 1).join('/'));
  return ['osls', 'serverless-esbuild', 'esbuild', ...names];
}

await rm('dist', { recursive: true, force: true });
await build({
  ...common,
  entryPoints: { 'noon-lockdown': 'cli/main.ts', 'install-tools': 'cli/deploy/install-tools.ts' },
  splitting: true,
  mainFields: ['module', 'main'],
  plugins: [dynaliteActions],
  // dynalite's store on disk is native code, and no drill uses it.
  alias: { level: 'memory-level' },
  banner: {
    js: "import { createRequire as requireFor } from 'node:module'; const require = requireFor(import.meta.url);",
  },
});

const tools = await deployTools();
const dependencies = Object.fromEntries(
  Object.entries(packageJson.devDependencies).filter(([name]) => tools.includes(name)),
);
const lock: unknown = JSON.parse(await readFile('package-lock.json', 'utf8'));
await mkdir('dist', { recursive: true });
await writeFile('dist/tools.json', JSON.stringify({ manifest: { private: true, dependencies }, lock }));
