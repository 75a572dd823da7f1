// An esbuild plugin that lets a cold start parse only what it needs first. esbuild splits ES modules
// alone, and Node loads those slower than CommonJS, so the pieces are converted after the split.
const { readFile, writeFile } = require('node:fs/promises');
const { parse } = require('node:path');
const { decode, encode } = require('@jridgewell/sourcemap-codec');
const { transform } = require('esbuild');

/** Lambda fetches the whole zip at a cold start, so a map keeps only the lines of our files and the names of libraries' files. */
function thinned({ sources, mappings }) {
  const names = sources.map((source) => source.replace(/^.*?(?=node_modules\/)|^(\.\.\/)+/, ''));
  const thinLine = (segments) =>
    segments
      .filter((segment) => segment.length > 1)
      .map(([column, source, line]) => [
        column,
        source,
        names[source].startsWith('node_modules/') ? 0 : line,
        0,
      ])
      .filter(([, source, line], index, all) => source !== all[index - 1]?.[1] || line !== all[index - 1][2]);
  return { version: 3, sources: names, names: [], mappings: encode(decode(mappings).map(thinLine)) };
}

async function toCommonJs(path) {
  // Given the first map, esbuild makes the second lead all the way back to the source.
  const firstMap = `//# sourceMappingURL=data:application/json;base64,${await readFile(`${path}.map`, 'base64')}`;
  const { code, map } = await transform(`${await readFile(path, 'utf8')}\n${firstMap}`, {
    format: 'cjs',
    minify: true,
    target: 'node24',
    supported: { 'dynamic-import': false },
    sourcemap: 'external',
    sourcesContent: false,
  });
  await writeFile(path, code);
  await writeFile(`${path}.map`, JSON.stringify(thinned(JSON.parse(map))));
}

module.exports = [
  {
    name: 'split-bundle',
    setup(build) {
      // serverless-esbuild keeps files named `FUNCTION.*` out of the other functions' packages.
      const chunkNames = `${parse(build.initialOptions.entryPoints[0]).name}.parts/[hash]`;
      Object.assign(build.initialOptions, { format: 'esm', splitting: true, metafile: true, chunkNames });
      build.onEnd(async ({ metafile }) => {
        const bundles = Object.keys(metafile?.outputs ?? {}).filter((path) => path.endsWith('.js'));
        await Promise.all(bundles.map(toCommonJs));
      });
    },
  },
];
