// An esbuild plugin that lets a cold start parse only what it needs first. esbuild splits ES modules
// alone, and Node loads those slower than CommonJS, so the pieces are converted after the split.
const { readFile, writeFile } = require('node:fs/promises');
const { parse } = require('node:path');
const { transform } = require('esbuild');

/** Modules that cannot run on Lambda, and what takes their place. */
const REPLACED = [
  // Lambda gives credentials in the environment. The default chain also brings SSO, STS and ini files.
  [
    /^@aws-sdk\/credential-provider-node$/,
    `export { fromEnv as defaultProvider } from '@aws-sdk/credential-provider-env';`,
  ],
  // undici's HTTP/2 and FormData bodies, neither of which the Noon client uses.
  [/^\.\/client-h2\.js$|^\.\.\/web\/fetch\/body\.js$/, 'module.exports = undefined;'],
  // undici ships its parser twice. The plain build runs on every processor.
  [/\/llhttp_simd-wasm\.js$/, `module.exports = require('../llhttp/llhttp-wasm.js');`],
];

async function toCommonJs(path) {
  const options = { format: 'cjs', minify: true, target: 'node24', supported: { 'dynamic-import': false } };
  await writeFile(path, (await transform(await readFile(path, 'utf8'), options)).code);
}

module.exports = [
  {
    name: 'split-bundle',
    setup(build) {
      // serverless-esbuild keeps files named `FUNCTION.*` out of the other functions' packages.
      const chunkNames = `${parse(build.initialOptions.entryPoints[0]).name}.parts/[hash]`;
      Object.assign(build.initialOptions, { format: 'esm', splitting: true, metafile: true, chunkNames });
      for (const [filter, contents] of REPLACED) {
        build.onResolve({ filter }, ({ path, resolveDir }) => ({
          path,
          namespace: 'replaced',
          pluginData: { contents, resolveDir },
        }));
      }
      build.onLoad({ filter: /./, namespace: 'replaced' }, ({ pluginData }) => pluginData);
      build.onEnd(
        async ({ metafile }) =>
          void (await Promise.all(Object.keys(metafile?.outputs ?? {}).map(toCommonJs))),
      );
    },
  },
];
