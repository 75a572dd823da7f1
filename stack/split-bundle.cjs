// An esbuild plugin that lets a cold start parse only what it needs first. esbuild splits ES modules
// alone, and Node loads those slower than CommonJS, so the pieces are converted after the split.
const { readFile, writeFile } = require('node:fs/promises');
const { parse } = require('node:path');
const { transform } = require('esbuild');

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
      build.onEnd(
        async ({ metafile }) =>
          void (await Promise.all(Object.keys(metafile?.outputs ?? {}).map(toCommonJs))),
      );
    },
  },
];
