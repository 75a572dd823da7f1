// Times `scan --offline` beside Gitleaks on one generated tree, and counts the planted forms that each finds.
import { spawnSync } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { Directory } from '../drill/noon/directory.ts';
import { DEFAULT_SWITCHES } from '../drill/noon/switches.ts';
import { systemClock } from '../lib/core/clock.ts';
import { median, spread } from './figures.ts';
import { LEAK_FORMS } from './leak-forms.ts';

const TREE_BYTES = 500e6;
const REPEATS = 3;
const WORDS =
  'const return price order await stock function sku if else import from token key user id true null api'.split(
    ' ',
  );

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

function plant(tree: string): number {
  let files = 0;
  const write = (name: string, content: string | Buffer): number => {
    const folder = join(tree, `folder-${files++ % 200}`);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, name), content);
    return Buffer.byteLength(content);
  };
  for (const [share, extension, make] of FILLERS)
    for (let bytes = 0; bytes < share * TREE_BYTES;) bytes += write(`file-${files}.${extension}`, make());
  const directory = new Directory(systemClock, DEFAULT_SWITCHES);
  for (const [name, save] of Object.entries(LEAK_FORMS))
    write(name, save(directory.addKey(directory.addAccount(name))));
  return files;
}

function timed(command: string, args: string[], cwd: string): { ms: number; output: string } {
  const startedAt = performance.now();
  const { stdout, error } = spawnSync(command, args, { cwd, encoding: 'utf8', maxBuffer: 2 ** 28 });
  if (error)
    throw new Error(`Could not run ${command}. Name Gitleaks' program in GITLEAKS.`, { cause: error });
  return { ms: performance.now() - startedAt, output: stdout };
}

const folder = mkdtempSync(join(tmpdir(), 'noon-lockdown-scan-'));
const [tree, report] = [join(folder, 'tree'), join(folder, 'report.json')];
try {
  console.log(`${plant(tree)} files, ${TREE_BYTES / 1e6} MB\n`);
  const runs = Array.from({ length: REPEATS }, () => ({
    ours: timed(
      process.execPath,
      [join(process.cwd(), 'dist/noon-lockdown.js'), 'scan', '--offline', '--json'],
      tree,
    ),
    theirs: timed(process.env.GITLEAKS ?? 'gitleaks', ['detect', '--no-git', '--report-path', report], tree),
  }));
  const { findings } = JSON.parse(runs[0]?.ours.output ?? '') as { findings: { where: string }[] };
  const leaks = JSON.parse(readFileSync(report, 'utf8')) as { File: string; RuleID: string }[];
  const names = Object.keys(LEAK_FORMS);
  // A diff's finding is placed in the file that the diff shows, so ours are counted by key.
  const found = {
    ours: new Set(findings.map((finding) => JSON.stringify({ ...finding, where: undefined }))).size,
    theirs: names.filter((name) => leaks.some(({ File }) => basename(File) === name)).length,
    asKey: names.filter((name) =>
      leaks.some(({ File, RuleID }) => basename(File) === name && RuleID === 'private-key'),
    ).length,
  };
  const [ours, theirs] = [runs.map((run) => run.ours.ms), runs.map((run) => run.theirs.ms)];
  const ratio = median(theirs) / median(ours);
  console.log(`scan --offline: ${spread(ours)}, ${found.ours} of ${names.length} forms`);
  console.log(
    `Gitleaks: ${spread(theirs)}, ${found.theirs} of ${names.length} forms by any rule, ${found.asKey} as a private key`,
  );
  console.log(`${ratio.toFixed(1)}x as fast; the target is 5x, with more forms`);
  if (ratio < 5 || found.ours <= found.theirs) process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true });
}
