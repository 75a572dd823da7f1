import {
  cpSync,
  createReadStream,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { builtFunctionPath } from '../../cli/deploy/serverless.ts';
import { listenOnLoopback } from '../../drill/http.ts';
import { FUNCTION_NAMES } from '../../lib/core/stack-names.ts';
import { packInto, withoutRegistry } from '../../scripts/packaged/install.ts';
import { runProgram, scratchFolder, startDesk } from '../support/command-line.ts';

async function succeed(program, args, cwd, env) {
  const result = await runProgram(program, args, { cwd, env });
  expect(result.code, result.stderr).toBe(0);
  return result.stdout;
}

/** The working tree as a repository of its own, so that what is not yet committed is tested too. */
async function gitUrl() {
  const folder = scratchFolder();
  const files = (await succeed('git', ['ls-files', '--cached', '--others', '--exclude-standard']))
    .trim()
    .split('\n');
  for (const file of files.filter((path) => existsSync(path))) cpSync(file, join(folder, file));
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '-m', 'Snapshot']])
    await succeed('git', args, folder);
  return `git+${pathToFileURL(folder)}`;
}

const shelf = mkdtempSync(join(tmpdir(), 'noon-lockdown-test-'));
let tarball;
beforeAll(async () => void (tarball = await packInto(shelf)), 600_000);
afterAll(() => rmSync(shelf, { recursive: true }));

async function tarballUrl() {
  const server = await listenOnLoopback(
    async (_request, response) => void createReadStream(tarball).pipe(response),
  );
  onTestFinished(() => server.close());
  return `${server.url}/${basename(tarball)}`;
}

/** npm's arguments in the docs' line for such a source, less the source. */
function documentedArgs(start) {
  const lines = readFileSync('docs/setup.md', 'utf8')
    .match(/(?<=^npm )install .*/gm)
    .map((line) => line.split(' '));
  return lines.find((words) => words.at(-1).startsWith(start)).slice(0, -1);
}

/** `node` and `npm` are these, also for whatever npm starts. None of the settings of the npm that runs the tests apply. */
function shellWith({ node, npm }) {
  const bin = scratchFolder();
  if (npm) for (const [name, path] of Object.entries({ node, npm })) symlinkSync(path, join(bin, name));
  const own = Object.entries(process.env).filter(([name]) => !/^npm_(?!config_registry$)/.test(name));
  return { ...Object.fromEntries(own), PATH: `${bin}${delimiter}${process.env.PATH}` };
}

const { LAMBDA_NODE, NPM_12, CI } = process.env;
const json = (path) => JSON.parse(readFileSync(path, 'utf8'));

describe.each([
  { name: "this Node's npm", version: /^\d/ },
  ...(CI || NPM_12 ? [{ name: 'Node 24 and npm 12', version: /^12\./, node: LAMBDA_NODE, npm: NPM_12 }] : []),
])('with $name', (tools) => {
  test.each([
    ['a tarball', './', () => tarball],
    ["a tarball's URL", 'https:', tarballUrl],
    ['a git URL', 'git+', gitUrl],
  ])(
    "the docs' line installs it from %s, with the tested versions and all that a deploy needs",
    { timeout: 600_000 },
    async (_name, start, source) => {
      const [prefix, env] = [scratchFolder(), shellWith(tools)];
      expect(await succeed('npm', ['--version'], prefix, env)).toMatch(tools.version);
      const registry = start === 'git+' ? ['--prefer-offline'] : withoutRegistry(prefix);
      await succeed(
        'npm',
        [...documentedArgs(start), '--prefix', prefix, '--engine-strict', ...registry, await source()],
        prefix,
        env,
      );
      const [command, root] = [
        join(prefix, 'bin/noon-lockdown'),
        join(prefix, 'lib/node_modules/noon-lockdown'),
      ];
      expect(await succeed(command, ['drill'], prefix, env)).toContain('The drill passed');

      const desk = await startDesk();
      const target = [
        '--channel-identifier',
        desk.shop.account.channelIdentifier,
        '--base-url',
        desk.env.NOON_BASE_URL,
      ];
      await succeed(
        command,
        ['revoke-all', '--key-file', desk.saveKey(desk.responderKey), ...target, '--yes'],
        desk.cwd,
        env,
      );
      expect(desk.shop.account.keys.size).toBe(0);

      // What npm itself sees, as for `npm sbom` and `npm audit`.
      const seen = (
        await succeed('npm', ['ls', '--global', '--prefix', prefix, '--all', '--parseable'], prefix, env)
      )
        .trim()
        .split('\n');
      const libraries = seen
        .filter((path) => path.startsWith(`${root}/`))
        .map((path) => path.slice(root.length + 1));
      const tested = json('package-lock.json').packages;
      expect(libraries).toContain('node_modules/osls');
      expect(
        libraries.filter((path) => tested[path]?.version !== json(join(root, path, 'package.json')).version),
      ).toEqual([]);
      expect(
        Object.keys(json(join(root, 'package.json')).scripts).filter((name) => name.endsWith('install')),
      ).toEqual([]);

      const notices = readFileSync(join(root, 'dist/THIRD-PARTY-NOTICES.txt'), 'utf8');
      // One of the command's alone, one of the functions' alone, and one of both.
      for (const name of ['commander', '@aws-sdk/client-ecs', 'undici'])
        expect(notices).toContain(`\n${name} ${tested[`node_modules/${name}`].version} (`);

      const pages = ['README.md', ...readdirSync('docs').map((name) => `docs/${name}`)].filter((page) =>
        page.endsWith('.md'),
      );
      const linked = pages.flatMap((page) =>
        [...readFileSync(page, 'utf8').matchAll(/\]\((?!http|#)([^)#]+)/g)].map(([, link]) =>
          join(dirname(page), link),
        ),
      );
      expect(
        [...linked, ...FUNCTION_NAMES.map(builtFunctionPath)].filter((path) => !existsSync(join(root, path))),
      ).toEqual([]);
    },
  );
});
