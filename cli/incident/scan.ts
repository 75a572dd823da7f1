import { Option } from '@commander-js/extra-typings';
import { failed, type Report } from '../../lib/ledger/report.ts';
import { ACCEPT_FILE } from '../../lib/scan/accepted.ts';
import {
  fails,
  findingsOf,
  identifyOffline,
  isBareKey,
  settleOtherKeys,
  type Finding,
  type IdentifiedKey,
} from '../../lib/scan/findings.ts';
import { mayBeNoonsUnless } from '../../lib/scan/other-keys.ts';
import type { ScanResults } from '../../lib/scan/results.ts';
import { sarifOf } from '../../lib/scan/sarif.ts';
import { search } from '../../lib/scan/search.ts';
import { unread } from '../../lib/scan/sighting.ts';
import { Problem } from '../../lib/util/problem.ts';
import { count, shorten } from '../../lib/util/text.ts';
import packageJson from '../../package.json' with { type: 'json' };
import { defineCommand, defineFlags, PartlyDone, type OptionsOf } from '../shared/command.ts';
import { EXIT, print, printJson, say, showProgress } from '../shared/terminal.ts';

const flags = defineFlags((command) =>
  command
    .argument(
      '[paths...]',
      "files, folders, archives, a scanner's report, or - for standard input; by default this folder",
    )
    .addOption(
      new Option('--git', 'the paths are repositories: read all of their history').conflicts('staged'),
    )
    .option('--staged', 'the paths are repositories: read what is about to be committed')
    .addOption(
      new Option('--offline', "ask neither AWS nor Noon, and fail on any key that may be Noon's").conflicts(
        'lock',
      ),
    )
    .option('--strict', 'also fail on a PDF, whose pages are not read')
    .addOption(
      new Option('--format <format>', 'print the report for code scanning').choices(['sarif'] as const),
    )
    .option('--lock', 'lock the accounts whose keys are live')
    .option('-y, --yes', 'with --lock: do not ask'),
);
export type ScanOptions = OptionsOf<typeof flags>;

const MAX_SHOWN = { unread: 50, leftOut: 5 };

/** Each way in which a scan fails on a doubt has a way to settle that for good. */
function sayHowToAccept(findings: Finding[], isUnread: boolean): void {
  if (isUnread)
    say(
      `Something that could hide a key was not read, so the scan fails. Once you know that a file has none, put its name on a line of ${ACCEPT_FILE}.`,
    );
  if (findings.some((one) => isBareKey(one) && fails(one)))
    say(
      `If an RSA key is not Noon's, keep its certificate in the same folder, or put its file's name on a line of ${ACCEPT_FILE}.`,
    );
  const doubts = findings.filter((one) => one.state === 'unknown' && !one.accepted && !isBareKey(one));
  const places = new Map(doubts.toReversed().map(({ fingerprint, where }) => [fingerprint, where]));
  if (places.size === 0) return;
  say(
    `Once you know that an unknown one no longer works, or is not yours, put its line into ${ACCEPT_FILE}:`,
  );
  for (const [fingerprint, where] of [...places].reverse().slice(0, MAX_SHOWN.unread))
    say(`  ${fingerprint} # ${where}`);
}

async function describe(
  results: ScanResults,
  keys: number,
  findings: Finding[],
  { json, format }: ScanOptions,
): Promise<void> {
  for (const { reason, unread: isUnread, accepted, count: times, examples } of results.skipped.values()) {
    const shown = examples.slice(0, MAX_SHOWN[isUnread && !accepted ? 'unread' : 'leftOut']);
    const more = times > shown.length ? ` and ${times - shown.length} more` : '';
    say(`Skipped${accepted ? ', and accepted,' : ''} ${reason}: ${shown.join(', ')}${more}`);
  }
  const rows = findings.map(({ kind, where, keyId, account, state, basis, accepted }) => [
    state,
    account ?? '-',
    keyId || (kind === 'key' ? 'RSA key' : 'session cookie'),
    where,
    accepted ? `${basis} It is accepted.` : basis,
  ]);
  // SARIF goes into a file, and whoever reads the pipeline's log should see why it failed.
  if (format) for (const row of rows) say(row.join('\t'));
  else if (!json && rows.length > 0)
    await (
      await import('../shared/tables.ts')
    ).printTable(['STATE', 'ACCOUNT', 'KEY', 'WHERE', 'BASIS'], rows);
  const cookies = results.cookies.size > 0 ? ` and ${count(results.cookies.size, 'session cookie')}` : '';
  const bare = findings.filter(isBareKey).length;
  const others = bare > 0 ? `, ${count(bare, 'RSA key')} with no id` : '';
  const summary = `${count(keys, 'Noon key')}${others}${cookies} in ${count(results.files, 'file')} (${(results.bytes / 1e6).toFixed(1)} MB).`;
  (json || format || rows.length > 0 ? say : print)(summary);
}

/** For when nothing can say whose they are. A key with no id may be Noon's too. */
function sayPlaces({ keys }: ScanResults, identified: IdentifiedKey[]): void {
  const settled = new Set(identified.flatMap(({ key, state }) => (state === 'unknown' ? [] : key)));
  for (const { clues, places } of [...keys.values()].filter((key) => !settled.has(key))) {
    const [what, where] = [clues[0]?.keyIds[0] ?? 'an RSA key', shorten([...places.keys()].join(', '), 300)];
    say(`Found ${what} at ${where}, and could not learn whether it works.`);
  }
}

async function scan(paths: string[], options: ScanOptions): Promise<number> {
  if (options.yes && !options.lock) throw new Problem('bad-usage', '--yes goes with --lock only.', '');
  if (options.format && options.json)
    throw new Problem('bad-usage', 'Give --format or --json, not both.', '');
  const results = await search(paths.length > 0 ? paths : ['.'], options, showProgress);
  // A clean tree needs nothing of AWS, and a hook does not load its SDK.
  const online = options.offline || results.keys.size === 0 ? undefined : await import('./scan-online.ts');
  const asked = await online?.askAbout([...results.keys.values()], options);
  const failures: unknown[] = asked?.failure ? [asked.failure] : [];
  if (asked?.failure) sayPlaces(results, asked.identified ?? []);
  const identified = asked?.identified ?? identifyOffline(results);
  const wasLedgerAsked = asked !== undefined && !asked.failure;
  const others = settleOtherKeys(
    results,
    identified,
    wasLedgerAsked ? undefined : mayBeNoonsUnless(results.accepted),
  );
  const findings = findingsOf(results, identified, others, Date.now());
  if (results.failure) results.skip(unread('the rest of a repository'), results.failure.message);
  await describe(results, identified.length, findings, options);

  let lockdown: Report | undefined;
  try {
    lockdown = await asked?.act?.();
  } catch (error) {
    failures.unshift(error);
  }
  const skipped = [...results.skipped.values()];
  if (options.format) {
    const errors = [...failures, results.failure ?? []].flat().map((error) => failed('', error).error);
    const run = {
      version: packageJson.version,
      folder: process.cwd(),
      errors,
      isSearchWhole: !results.failure,
    };
    printJson(sarifOf(findings, skipped, run));
  }
  const report = { findings: findings.map(({ place, ...finding }) => finding), skipped, lockdown };
  if (results.failure && !findings.some(fails)) failures.push(results.failure);
  if (failures.length > 0) throw new PartlyDone(failures[0], report);
  if (options.json) printJson(report);
  const isUnread = skipped.some((one) => one.unread && !one.accepted);
  sayHowToAccept(findings, isUnread);
  return isUnread || findings.some(fails) ? EXIT.notWell : EXIT.ok;
}

export const command = defineCommand({
  summary: 'find leaked keys in files and git, and say whose they are',
  flags,
  examples: ['scan .', 'scan --git --lock', 'scan --staged --offline', 'scan gitleaks-report.json'],
  isLocal: ({ offline }) => offline,
  run: scan,
});
