// The generated inputs of the scan's benchmark.
import { execFileSync } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Directory, type KeyFile } from '../drill/noon/directory.ts';
import { DEFAULT_SWITCHES } from '../drill/noon/switches.ts';
import { systemClock } from '../lib/util/clock.ts';
import { LEAK_FORMS } from './leak-forms.ts';

export const TREE_BYTES = 500e6;
export const COMMITS = 20_000;
export const ENTRIES = 10_000;
const WORDS =
  'const return price order await stock function sku if else import from token key user id true null api'.split(
    ' ',
  );

const directory = new Directory(systemClock, DEFAULT_SWITCHES);
const newKey = (): KeyFile => directory.addKey(directory.addAccount('shop'));

const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
const seeded = (bytes: number): Buffer => noise.update(Buffer.alloc(bytes));
const prose = (bytes: number, linePrefix: string): string =>
  [...seeded(Math.ceil(bytes / 6))]
    .map((byte) => `${WORDS[byte % WORDS.length]}${byte % 9 === 0 ? `;\n${linePrefix}` : ' '}`)
    .join('');

/** By their share of the bytes: small source files, large logs, base64 and binaries. */
const FILLERS: [share: number, extension: string, make: () => string | Buffer][] = [
  [0.5, 'js', () => prose(500 + seeded(2).readUInt16LE() / 2, '  ')],
  [0.3, 'log', () => prose(5e6, '2027-01-01T00:00:00Z INFO ')],
  [
    0.1,
    'css',
    () => `.logo { background: url(data:image/png;base64,${seeded(150_000).toString('base64')}) }\n`,
  ],
  [0.1, 'dat', () => seeded(1e6)],
];

/** One key in each form. Gives the number of files. */
export function writeTree(tree: string): number {
  let files = 0;
  const write = (name: string, content: string | Buffer): number => {
    const folder = join(tree, `folder-${files++ % 200}`);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, name), content);
    return Buffer.byteLength(content);
  };
  for (const [share, extension, make] of FILLERS)
    for (let bytes = 0; bytes < share * TREE_BYTES;) bytes += write(`file-${files}.${extension}`, make());
  for (const [name, save] of Object.entries(LEAK_FORMS)) write(name, save(newKey()));
  return files;
}

/** Each commit changes three lines in each of two of 1,000 files. Each form of a key is added, and deleted in the next commit. */
export function writeHistory(repository: string): void {
  const files = Array.from({ length: 1000 }, () => prose(6000, '  ').split('\n'));
  const forms = Object.entries(LEAK_FORMS);
  const every = Math.floor(COMMITS / forms.length);
  const stream: Buffer[] = [];
  const add = (command: string, content: string | Buffer): number =>
    stream.push(
      ...[`${command}\ndata ${Buffer.byteLength(content)}\n`, content, '\n'].map((part) => Buffer.from(part)),
    );
  for (let commit = 0; commit < COMMITS; commit++) {
    add(`commit refs/heads/main\ncommitter n <n@example.com> ${1.7e9 + commit} +0000`, `Change ${commit}`);
    for (const index of [0, 1].map(() => seeded(2).readUInt16LE() % files.length)) {
      const lines = files[index] ?? [];
      for (const byte of seeded(3)) lines[byte % lines.length] = prose(60, '').replaceAll('\n', ' ');
      add(`M 100644 inline src/${index % 40}/${index}.js`, lines.join('\n'));
    }
    const [name, save] = forms[Math.floor(commit / every)] ?? [];
    if (save && commit % every === 0) add(`M 100644 inline ${name}`, save(newKey()));
    if (save && commit % every === 1) stream.push(Buffer.from(`D ${name}\n`));
  }
  execFileSync('git', ['init', '-q', '-b', 'main', repository]);
  execFileSync('git', ['fast-import', '--quiet'], { cwd: repository, input: Buffer.concat(stream) });
  // As a server would pack it for a clone.
  execFileSync('git', ['repack', '-adfq'], { cwd: repository });
}

/** Two reports by Gitleaks, with a file for each entry. One holds the keys, and the other is redacted. */
export function writeReports(folder: string): void {
  mkdirSync(folder);
  const keys = Array.from({ length: 200 }, newKey);
  const entries = Array.from({ length: ENTRIES }, (_, index) => {
    const key = keys[index % keys.length];
    writeFileSync(join(folder, `${index}.json`), JSON.stringify(key, null, 2));
    return {
      RuleID: 'private-key',
      File: `${index}.json`,
      StartLine: 3,
      Match: key?.private_key,
      Secret: key?.private_key,
    };
  });
  writeFileSync(join(folder, 'whole'), JSON.stringify(entries, null, 1));
  const redacted = entries.map((entry) => ({ ...entry, Match: 'REDACTED', Secret: 'REDACTED' }));
  writeFileSync(join(folder, 'redacted'), JSON.stringify(redacted, null, 1));
}
