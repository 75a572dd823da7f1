import { Option } from '@commander-js/extra-typings';
import { Problem } from '../../lib/core/problem.ts';
import type { Report } from '../../lib/core/report.ts';
import { count, shorten } from '../../lib/core/text.ts';
import type { IdentifiedKey } from '../../lib/scan/identify-keys.ts';
import { byUrgency } from '../../lib/scan/key-status.ts';
import type { ScanResults } from '../../lib/scan/results.ts';
import { search } from '../../lib/scan/search.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { printTable } from '../tables.ts';
import { EXIT, print, printJson, say, showProgress } from '../terminal.ts';

const flags = defineFlags((command) =>
  command
    .argument(
      '[paths...]',
      "files, folders, a scanner's report, or - for standard input; by default this folder",
    )
    .addOption(
      new Option('--offline', 'ask neither AWS nor Noon, and fail on any Noon key').conflicts('lock'),
    )
    .option('--lock', 'lock the accounts whose keys are live')
    .option('-y, --yes', 'with --lock: do not ask'),
);
export type ScanOptions = OptionsOf<typeof flags>;

/** With no word from AWS or Noon, a Noon key is one that has a Noon key id beside it. */
function identifyOffline({ keys }: ScanResults): IdentifiedKey[] {
  return [...keys.values()].flatMap((key) => {
    const keyId = key.clues[0]?.keyIds[0];
    return keyId ? { key, keyId, state: 'unknown' as const, basis: 'Nobody was asked.' } : [];
  });
}

function skippedIn(results: ScanResults, identified: IdentifiedKey[], isOffline: boolean): object[] {
  const noonKeys = new Set(identified.map(({ key }) => key));
  const why = `an RSA key with no Noon key id beside it${isOffline ? '' : ', which the ledger does not know'}`;
  for (const key of results.keys.values())
    if (!noonKeys.has(key)) results.skip(why, [...key.places].join(', '));
  return [...results.skipped].map(([reason, { count: times, examples }]) => {
    say(
      `Skipped ${reason}: ${examples.join(', ')}${times > examples.length ? ` and ${times - examples.length} more` : ''}`,
    );
    return { reason, count: times, examples };
  });
}

async function scan(paths: string[], options: ScanOptions): Promise<number> {
  if (options.yes && !options.lock) throw new Problem('bad-usage', '--yes goes with --lock only.', '');
  const results = await search(paths.length > 0 ? paths : ['.'], showProgress);
  // A clean tree needs nothing of AWS, and a hook does not load its SDK.
  const online = options.offline || results.keys.size === 0 ? undefined : await import('./scan-online.ts');
  const asked = await online?.askAbout([...results.keys.values()], options).catch((error: unknown) => {
    for (const { key, keyId } of identifyOffline(results))
      say(
        `Found ${keyId} at ${shorten([...key.places].join(', '), 300)}, and could not learn whether it works.`,
      );
    throw error;
  });
  const identified = (asked?.identified ?? identifyOffline(results)).sort(byUrgency);
  const findings = identified.flatMap(({ key, keyId, account = null, state, basis }) =>
    [...key.places].map((where) => ({ where, keyId, account, state, basis })),
  );
  const skipped = skippedIn(results, identified, options.offline === true);
  if (!options.json && findings.length > 0) {
    const rows = findings.map(({ where, keyId, account, state, basis }) => [
      state,
      account ?? '-',
      keyId,
      where,
      basis,
    ]);
    printTable(['STATE', 'ACCOUNT', 'KEY', 'WHERE', 'BASIS'], rows);
  }
  const summary = `${count(identified.length, 'Noon key')} in ${count(results.files, 'file')} (${(results.bytes / 1e6).toFixed(1)} MB).`;
  (options.json || findings.length > 0 ? say : print)(summary);
  let lockdown: Report | undefined;
  try {
    lockdown = await asked?.act();
  } finally {
    if (options.json) printJson({ findings, skipped, lockdown });
  }
  return findings.some(({ state }) => state === 'live' || state === 'unknown') ? EXIT.notWell : EXIT.ok;
}

export const command = defineCommand({
  summary: 'find leaked Noon keys, and say whose they are and whether they work',
  flags,
  examples: ['scan .', 'scan gitleaks-report.json --lock', 'scan --offline - < changes.diff'],
  run: scan,
});
