import {
  cpSync,
  createReadStream,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import pMap from 'p-map';
import { afterAll, beforeAll, expect, inject, test } from 'vitest';
import { listenOnLoopback } from '../../drill/http.ts';
import { packInto, withoutRegistry } from '../rigs/packaged/install.ts';
import { runProgram, startDesk, withoutNpmSettings } from '../support/command-line.ts';

const scratch = mkdtempSync(join(tmpdir(), 'noon-lockdown-test-'));
const newFolder = () => mkdtempSync(join(scratch, 'part-'));
afterAll(() => rmSync(scratch, { recursive: true }));

async function succeed(program, args, cwd, env) {
  const result = await runProgram(program, args, { cwd, env });
  expect(result.code, result.stderr).toBe(0);
  return result.stdout;
}

/** The working tree as a repository of its own, so that what is not yet committed is tested too. */
async function gitUrl() {
  const folder = newFolder();
  const files = (await succeed('git', ['ls-files', '--cached', '--others', '--exclude-standard']))
    .trim()
    .split('\n');
  for (const file of files.filter((path) => existsSync(path))) cpSync(file, join(folder, file));
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '-m', 'Snapshot']])
    await succeed('git', args, folder);
  return `git+${pathToFileURL(folder)}`;
}

let packing, serving;
const tarball = () => (packing ??= packInto(inject('packFolder')));

async function tarballUrl() {
  const path = await tarball();
  serving ??= listenOnLoopback(async (_request, response) => void createReadStream(path).pipe(response));
  return `${(await serving).url}/${basename(path)}`;
}
afterAll(async () => (await serving)?.close());

/** The docs' line for such a source, less the source. What a comment there gives for npm 12 is added for that alone. */
function documentedArgs(start, isNewest) {
  const lines = [
    ...readFileSync('docs/setup.md', 'utf8').matchAll(/^npm (install -g) (\S+)(?: +# npm 12: add (\S+))?$/gm),
  ];
  const [, plain, , flag] = lines.find(([, , source]) => source.startsWith(start));
  return [...plain.split(' '), ...(isNewest && flag ? [flag] : [])];
}

/** `node` and `npm` are these, also for whatever npm starts. */
function shellWith({ node, npm }) {
  const bin = newFolder();
  if (npm) for (const [name, path] of Object.entries({ node, npm })) symlinkSync(path, join(bin, name));
  return { ...withoutNpmSettings(), PATH: `${bin}${delimiter}${process.env.PATH}` };
}

async function install({ npm, start, source }) {
  const prefix = newFolder();
  const registry = start === 'git+' ? { npm_config_prefer_offline: 'true' } : withoutRegistry(prefix);
  const env = { ...shellWith(npm), npm_config_prefix: prefix, npm_config_engine_strict: 'true', ...registry };
  expect(await succeed('npm', ['--version'], prefix, env)).toMatch(npm.version);
  const args = [...documentedArgs(start, npm === NEWEST), await source()];
  return { prefix, env, ...(await runProgram('npm', args, { cwd: prefix, env })) };
}

const { LAMBDA_NODE, NPM_12, CI } = process.env;
const OWN = { name: "this Node's npm", version: /^\d/ };
const NEWEST = { name: 'Node 24 and npm 12', version: /^12\./, node: LAMBDA_NODE, npm: NPM_12 };
const CASES = [
  { npm: OWN, from: 'a git URL', start: 'git+', source: gitUrl },
  { npm: OWN, from: 'a tarball', start: './', source: tarball },
  { npm: OWN, from: "a tarball's URL", start: 'https:', source: tarballUrl },
  { npm: NEWEST, from: 'a git URL', start: 'git+', source: gitUrl },
  { npm: NEWEST, from: 'a tarball', start: './', source: tarball },
  { npm: NEWEST, from: "a tarball's URL", start: 'https:', source: tarballUrl },
].filter(({ npm }) => npm === OWN || CI || NPM_12);

// npm works on one core, so two run at once.
beforeAll(
  () => pMap(CASES, async (one) => (one.installed = await install(one)), { concurrency: 2 }),
  1_200_000,
);

/** What `package` makes of one policy, in every install. */
const templates = new Set();

const json = (path) => JSON.parse(readFileSync(path, 'utf8'));

test.each(CASES)(
  "with $npm.name, the docs' line installs it from $from, with no dependency and all that a deploy needs",
  async ({ installed: { prefix, env, code, stderr } }) => {
    expect(code, stderr).toBe(0);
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

    const { dependencies, scripts } = json(join(root, 'package.json'));
    expect([dependencies, Object.keys(scripts).filter((name) => name.endsWith('install'))]).toEqual([
      undefined,
      [],
    ]);
    expect(readdirSync(root)).not.toContain('node_modules');
    expect(parseInt(await succeed('du', ['-sk', root])) * 1024).toBeLessThan(20e6);

    writeFileSync(
      join(prefix, 'lockdown.yml'),
      'responder: { secret: r }\naccounts: { shop: { userCode: u } }',
    );
    await succeed(command, ['package', '--out', 'build'], prefix, env);
    expect(templates.add(readFileSync(join(prefix, 'build/template.json'), 'utf8')).size).toBe(1);

    const tested = json('package-lock.json').packages;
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
    expect(linked.filter((path) => !existsSync(join(root, path)))).toEqual([]);
  },
);
