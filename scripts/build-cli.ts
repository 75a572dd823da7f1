// Bundles the command with its dependencies, so that an install brings the very versions that were tested.
import { readFile } from 'node:fs/promises';
import { build, type Plugin } from 'esbuild';

/** dynalite, the drill's DynamoDB, requires its actions by computed names, which esbuild follows only with the extension. */
const dynaliteActions: Plugin = {
  name: 'dynalite-actions',
  setup: (bundler) =>
    bundler.onLoad({ filter: /dynalite[\\/]index\.js$/ }, async ({ path }) => ({
      contents: (await readFile(path, 'utf8')).replaceAll("/' + action)", "/' + action + '.js')"),
    })),
};

export const buildCommand = (): Promise<unknown> =>
  build({
    entryPoints: { 'noon-lockdown': 'cli/main.ts' },
    outdir: 'dist',
    bundle: true,
    platform: 'node',
    format: 'esm',
    target: 'node20.19',
    // For lib/util/stack-trace.ts, and for the notices.
    sourcemap: 'external',
    sourcesContent: false,
    splitting: true,
    mainFields: ['module', 'main'],
    plugins: [dynaliteActions],
    // dynalite's store on disk is native code, and no drill uses it.
    alias: { level: 'memory-level' },
    banner: {
      js: "import { createRequire as requireFor } from 'node:module'; const require = requireFor(import.meta.url);",
    },
  });
