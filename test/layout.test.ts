import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { subset } from 'semver';
import { expect, test } from 'vitest';

const files = ['lib', 'cli', 'stack', 'functions'].flatMap((folder) =>
  readdirSync(folder, { recursive: true }).flatMap((file) =>
    file.endsWith('.ts') ? join(folder, file) : [],
  ),
);

test('no file of the product imports itself by way of others, not even for a type', () => {
  const [circles, done] = [[], new Set()];
  const visit = (file, path) => {
    if (path.includes(file)) return circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (done.has(file)) return;
    for (const [, target] of readFileSync(file, 'utf8').matchAll(/from '(\.[^']+\.ts)'/g))
      visit(join(dirname(file), target), [...path, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect(files.length).toBeGreaterThan(100);
  expect(circles).toEqual([]);
});

test('no two types of the product have one name', () => {
  const names = files.flatMap(
    (file) => readFileSync(file, 'utf8').match(/(?<=^(export )?(interface|type|class) )\w+/gm) ?? [],
  );
  expect(names.length).toBeGreaterThan(100);
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});

test('the architecture page names each folder of lib, and each folder of tests has its like in the source', () => {
  const page = readFileSync('docs/architecture.md', 'utf8');
  expect(readdirSync('lib').filter((folder) => !page.includes(`\`lib/${folder}/\``))).toEqual([]);

  const folders = readdirSync('test', { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const unmatched = folders
    .map(({ name }) => name)
    .filter((name) => !existsSync(name) && !existsSync(`lib/${name}`));
  expect(unmatched).toEqual(['packaged', 'proof', 'rigs', 'support']);
});

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'SECURITY.md',
  ...readdirSync('docs').map((name) => `docs/${name}`),
];
const manual = pages
  .filter((page) => page.endsWith('.md'))
  .map((page) => readFileSync(page, 'utf8'))
  .join('\n');

test('each source path in the docs exists', () => {
  const paths = manual.match(/(?<=`)(lib|cli|stack|scripts|drill|test|functions)\/[a-z0-9./-]*(?=`)/g);
  expect(paths.length).toBeGreaterThan(20);
  expect(paths.filter((path) => !existsSync(path))).toEqual([]);
});

test('each link in the docs leads to a file, and to a heading of it', () => {
  const anchorsIn = (page) =>
    (readFileSync(page, 'utf8').match(/(?<=^#+ ).*/gm) ?? []).map((title) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...pages, 'CHANGELOG.md'].flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].flatMap(
      ([link, file, anchor]) => {
        const target = file ? join(dirname(page), file) : page;
        return existsSync(target) && (!anchor || anchorsIn(target).includes(anchor)) ? [] : `${page} ${link}`;
      },
    ),
  );
  expect(broken).toEqual([]);
});

test("the changelog begins with the package's version, and the docs install that one", () => {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  const named = [
    /^## (.*)/m.exec(readFileSync('CHANGELOG.md', 'utf8'))[1],
    ...manual.match(/(?<=noon-lockdown-)[\d.]+(?=\.tgz)/g),
  ];
  expect(new Set(named)).toEqual(new Set([version]));
});

test('every library runs on each Node that the package names', () => {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  const { node } = JSON.parse(readFileSync('package.json', 'utf8')).engines;
  const narrower = Object.entries(packages).filter(
    ([, { engines }]) => engines?.node && !subset(node, engines.node),
  );
  expect(narrower.map(([path]) => path)).toEqual([]);
});
