// Times `scan --offline` beside grep and Gitleaks, and counts the planted forms that each scanner finds.
// Name parts to run only those: npm run bench:scan -- grep history
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { KEY_ID_PREFIX } from '../lib/key-files/key-traces.ts';
import { median, spread } from './figures.ts';
import { LEAK_FORMS } from './leak-forms.ts';
import { COMMITS, ENTRIES, TREE_BYTES, writeHistory, writeReports, writeTree } from './scan-inputs.ts';

interface Timing {
  wallMs: number;
  /** User and system time, of its children too. */
  processorMs: number;
  output: string;
}

const SCAN = [process.execPath, resolve('dist/noon-lockdown.js'), 'scan', '--offline', '--json'];
const FORMS = Object.keys(LEAK_FORMS);
const folder = mkdtempSync(join(tmpdir(), 'noon-lockdown-scan-'));

function timed(command: string[], cwd: string): Timing {
  const script = 'TIMEFORMAT="%R %U %S"; time "$@" 2>/dev/null';
  const options = { cwd, encoding: 'utf8', maxBuffer: 2 ** 28 } as const;
  const { stdout, stderr, status } = spawnSync('bash', ['-c', script, 'bash', ...command], options);
  if (status !== 0 && status !== 1)
    throw new Error(`${command[0]} failed. Name Gitleaks' program in GITLEAKS.`);
  const [wallMs = NaN, user = NaN, system = NaN] = stderr
    .trim()
    .split(/\s/)
    .slice(-3)
    .map((seconds) => Number(seconds) * 1000);
  return { wallMs, processorMs: user + system, output: stdout };
}

/** In turn, so that both meet the same machine. */
function inTurn(repeats: number, cwd: string, ...commands: string[][]): Timing[][] {
  const rounds = Array.from({ length: repeats }, () => commands.map((command) => timed(command, cwd)));
  return commands.map((_command, index) => rounds.flatMap((round) => round[index] ?? []));
}

const findingsIn = ([first]: Timing[]): { keyId: string }[] =>
  (JSON.parse(first?.output ?? '') as { findings: { keyId: string }[] }).findings;
const wallOf = (runs: Timing[]): number[] => runs.map(({ wallMs }) => wallMs);
const processorOf = (runs: Timing[]): number[] => runs.map(({ processorMs }) => processorMs);

function besideGrep(cwd: string): boolean {
  // One long word is grep's best case, and misses a bare PEM.
  const searches = [[KEY_ID_PREFIX], ['-e', KEY_ID_PREFIX, '-e', 'PRIVATE KEY']];
  const rounds = inTurn(12, cwd, SCAN, ...searches.map((words) => ['grep', '-r', ...words, '.']));
  // The first round only fills the cache.
  const [ours = [], ...greps] = rounds.map((runs) => processorOf(runs.slice(1)));
  console.log(`  processor time: scan ${spread(ours)}`);
  const ratios = greps.map((grep) => median(ours) / median(grep));
  for (const [index, words] of searches.entries())
    console.log(`  grep -r ${words.join(' ')}: ${spread(greps[index] ?? [])}, ${ratios[index]?.toFixed(2)}x`);
  const [oneWord = NaN, twoWords = NaN] = ratios;
  return oneWord <= 3 && twoWords <= 2;
}

/** The target is more forms, and over `times` as fast. */
function besideGitleaks(cwd: string, ourFlags: string[], theirFlags: string[], times: number): boolean {
  const report = join(folder, 'report.json');
  const gitleaks = [process.env.GITLEAKS ?? 'gitleaks', 'detect', '--report-path', report, ...theirFlags];
  const [ours = [], theirs = []] = inTurn(3, cwd, [...SCAN, ...ourFlags], gitleaks);
  const leaks = JSON.parse(readFileSync(report, 'utf8')) as { File: string }[];
  // A diff's finding is placed in the file that the diff shows, so ours are counted by key.
  const found = new Set(findingsIn(ours).map(({ keyId }) => keyId)).size;
  const theirFound = FORMS.filter((name) => leaks.some(({ File }) => basename(File) === name)).length;
  for (const [name, runs, forms] of [
    ['scan', ours, found] as const,
    ['Gitleaks', theirs, theirFound] as const,
  ])
    console.log(
      `  ${name}: ${spread(wallOf(runs))}, processor time ${spread(processorOf(runs))}, ${forms} of ${FORMS.length} forms`,
    );
  return times * median(wallOf(ours)) < median(wallOf(theirs)) && found > theirFound;
}

/** Each gives whether it met its target. */
const PARTS: Record<string, (cwd: string) => boolean> = {
  grep() {
    console.log('node_modules');
    return besideGrep('node_modules');
  },
  tree(cwd) {
    console.log(`A tree of ${writeTree(cwd)} files and ${TREE_BYTES / 1e6} MB`);
    // The target against grep is set on node_modules, so here the figure is only shown.
    besideGrep(cwd);
    return besideGitleaks(cwd, [], ['--no-git'], 5);
  },
  history(cwd) {
    console.log(`A history of ${COMMITS} commits`);
    writeHistory(cwd);
    return besideGitleaks(cwd, ['--git'], [], 1);
  },
  reports(cwd) {
    console.log(`Reports of ${ENTRIES} entries`);
    writeReports(cwd);
    const results = ['whole', 'redacted'].map((name) => {
      const [runs = []] = inTurn(3, cwd, [...SCAN, name]);
      console.log(`  ${name}: ${spread(wallOf(runs))}, ${findingsIn(runs).length} findings`);
      return findingsIn(runs).length === ENTRIES && median(wallOf(runs)) < 15_000;
    });
    return results.every(Boolean);
  },
};

try {
  const wanted = process.argv.slice(2);
  for (const [name, run] of Object.entries(PARTS)) {
    if ((wanted.length > 0 && !wanted.includes(name)) || run(join(folder, name))) continue;
    console.log('  That misses its target.');
    process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true });
}
