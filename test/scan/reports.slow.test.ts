import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { startFolder, startScanDesk } from '../support/scan.ts';
import { keyFiles, zipOf } from '../support/search.ts';

const [key, other] = keyFiles(2);
const FILE = 'my keys/noon.json';

const leak = (Commit, Secret = 'REDACTED') => ({
  RuleID: 'private-key',
  StartLine: 3,
  Secret,
  File: FILE,
  Commit,
});
const escaped = key.private_key.trim().replaceAll('\n', '\\n').slice(0, -1);
const hog = (commit, Raw) =>
  JSON.stringify({
    SourceMetadata: { Data: { Git: { commit, file: FILE, line: 3 } } },
    DetectorName: 'PrivateKey',
    Raw,
  });
const details = (commit_sha) => ({ path: FILE, start_line: 3, blob_sha: 'a'.repeat(40), commit_sha });
const alert = (commit) => ({
  number: 1,
  secret_type: 'generic_private_key',
  first_location_detected: details(commit),
});
const incidents = [
  {
    filename: FILE,
    incidents: [{ type: 'Generic Private Key', occurrences: [{ match: 'MIIE****', line_start: 3 }] }],
  },
];

/** These name a commit, in which alone the file is found. */
const OF_HISTORY = {
  "Gitleaks' JSON": (commit) => [leak(commit, escaped)],
  "Gitleaks' JSON, redacted": (commit) => [leak(commit)],
  "Gitleaks' JSON in UTF-16": (commit) => Buffer.from(`\ufeff${JSON.stringify([leak(commit)])}`, 'utf16le'),
  "Gitleaks' JSON between log lines": (commit) =>
    `12:00PM INF [scan] begins\n${JSON.stringify([leak(commit)], null, 1)}\n12:01PM WRN leaks found: 1\n`,
  "Gitleaks' JSON in a zip": (commit) => zipOf({ 'report.json': JSON.stringify([leak(commit)]) }),
  "Gitleaks' CSV": (commit) =>
    `\ufeffRuleID,Commit,File,SymlinkFile,Secret,Match,StartLine\r\nprivate-key,${commit},${FILE},,"REDACTED","a\nb",3\r\n`,
  "Gitleaks' CSV from a spreadsheet": (commit) =>
    `"file";"Start Line";"ruleid";"commit";"symlinkfile"\n"${FILE}";3;private-key; ${commit};\n`,
  "Gitleaks' CSV with its titles as words": (commit) =>
    `Rule Id,Commit,File,Symlink File,Start Line\nprivate-key,${commit},${FILE},,3\n`,
  "Gitleaks' SARIF": (commitSha) => {
    const region = { startLine: 3, snippet: { text: escaped } };
    const locations = [{ physicalLocation: { artifactLocation: { uri: encodeURI(FILE) }, region } }];
    return { runs: [{ results: [{ locations, partialFingerprints: { commitSha } }] }] };
  },
  "TruffleHog's lines": (commit) => `${hog(commit, 'something else')}\n${hog(commit, key.private_key)}\n`,
  "TruffleHog's after log lines": (commit) =>
    `TruffleHog. Unearth your secrets.\n{"level":"info-0"}\n${hog(commit, '')}\ndone\n`,
  "TruffleHog's in a pipeline's log": (commit) => `2027-01-01T00:00:00Z [job] ${hog(commit, '')}\n`,
  "GitLab's": (sha) => ({
    vulnerabilities: [
      {
        raw_source_code_extract: '-----BEGIN PRIVATE KEY-----',
        location: { file: FILE, start_line: 3, commit: { sha } },
      },
    ],
  }),
  "GitHub's alerts": (commit) => [alert(commit)],
  "GitHub's alerts, page after page": (commit) => `[]${JSON.stringify([alert(commit)])}[]`,
  "GitHub's locations": (commit) => [{ type: 'commit', details: details(commit) }],
  "ggshield's of commits": (id) => ({
    type: 'commit-range',
    scans: [{ id, type: 'commit', entities_with_incidents: incidents }],
  }),
};

const OF_FILES = {
  "ggshield's": { id: '.', type: 'path_scan', entities_with_incidents: incidents },
  "Trivy's": {
    ArtifactName: '.',
    Results: [{ Target: FILE, Secrets: [{ RuleID: 'private-key', StartLine: 3, Match: '****' }] }],
  },
  "detect-secrets'": {
    results: { [FILE]: [{ type: 'Private Key', filename: FILE, hashed_secret: 'a1', line_number: 3 }] },
  },
  "detect-secrets' older one": {
    results: { [FILE]: [{ type: 'Private Key', hashed_secret: 'a1', line_number: 3 }] },
  },
  "Gitleaks', for some other rule": [{ ...leak(''), RuleID: 'generic-api-key' }],
};

describe.each(Object.entries(OF_HISTORY))('%s', (_name, reportOf) => {
  test('is followed to its commit, or says that it could not be', async () => {
    const [repository, elsewhere] = [startFolder(), startFolder()];
    repository.git('init');
    const commit = repository.commit({ [FILE]: key });
    repository.commit({ [FILE]: '{}' });
    for (const folder of [repository, elsewhere]) folder.save('report', reportOf(commit));
    expect(await repository.scan('report')).toEqual({
      code: 1,
      places: [`${FILE}:3 in commit ${commit}`],
      unread: [],
    });
    const { code, stdout, stderr } = await elsewhere.run('scan', '--offline', 'report');
    expect([code, stdout + stderr]).toEqual([1, expect.stringContaining(`${FILE}:3 in commit ${commit}`)]);
  });
});

test.each(Object.entries(OF_FILES))('%s report is followed to its file, or fails', async (_name, report) => {
  const { save, scan } = startFolder();
  save('report', report);
  expect(await scan('report')).toEqual({
    code: 1,
    places: [],
    unread: [expect.stringMatching(/noon.json:3: .*run this in the repository/)],
  });
  save(FILE, key);
  expect(await scan('report')).toEqual({ code: 1, places: [`${FILE}:3`], unread: [] });
});

test("a file that has changed since a commit that the clone lacks is not taken for that commit's", async () => {
  const { save, scan } = startFolder();
  save(FILE, other);
  save('report', [leak('abcdef1')]);
  expect(await scan('report')).toEqual({
    code: 1,
    places: [`${FILE}:3`],
    unread: [expect.stringContaining('clone lacks')],
  });
});

test('an entry whose file cannot be opened says so, whatever its rule', async () => {
  const { save, scan } = startFolder();
  save(FILE, Buffer.from('377abcaf271c'.padEnd(64, '0'), 'hex'));
  save('report', [{ ...leak(''), RuleID: 'generic-api-key' }]);
  expect((await scan('report')).unread).toEqual([expect.stringContaining('7z')]);
});

test('a report that is cut off anywhere past its first field says so, and its whole entries are followed', async () => {
  const { save, scan } = startFolder();
  save(FILE, key);
  const text = JSON.stringify([leak(''), leak('')], null, 1);
  const cuts = Array.from({ length: text.length - 20 }, (_, index) => index + 20);
  for (const cut of cuts) save(`reports/${cut}`, text.slice(0, cut));
  const { unread } = await scan('reports');
  expect(unread.filter((one) => one.includes('cut off'))).toHaveLength(cuts.length);
  expect((await scan(`reports/${text.indexOf('}') + 9}`)).places).toEqual([`${FILE}:3`]);
});

test.each([
  [
    "Gitleaks' words on a terminal",
    `Finding:     REDACTED\nRuleID:      private-key\nFile:        ${FILE}\n`,
  ],
  ["TruffleHog's", 'Found unverified result\nDetector Type: PrivateKey\n'],
  ["Trivy's table", 'HIGH: AsymmetricPrivateKey (private-key)\n'],
  ['an entry far into a log', `${'a line\n'.repeat(200_000)}${hog('', '')}\n`],
  ['an alert with no place', [{ secret_type: 'rsa_private_key' }]],
  ['brackets without end', `{"RuleID":${'['.repeat(200_000)}`],
])('%s cannot be followed, and fails', async (_name, report) => {
  const { save, scan } = startFolder();
  save('report', report);
  expect(await scan('report')).toEqual({ code: 1, places: [], unread: [expect.stringMatching(/^report: /)] });
});

test('a report with nothing in it, a lock file and code that names the fields all pass', async () => {
  const { save, scan } = startFolder();
  save('audit.json', { vulnerabilities: { left: { name: 'left', via: [] } } });
  save('vault.json', { name: 'db', secret_type: 'generic' });
  save('trivy.json', { ArtifactName: '.', Results: [] });
  save('types.go', 'type Finding struct {\n\tRuleID string `json:"RuleID"`\n}\n');
  save('package-lock.json', readFileSync('package-lock.json'));
  expect(await scan()).toEqual({ code: 0, places: [], unread: [] });
});

test("a redacted entry stands for the key at its line, not for its file's others", async () => {
  const { scan, save, shop, outlet } = await startScanDesk();
  save('two', shop.key.private_key + outlet.key.private_key);
  expect(await scan([{ RuleID: 'private-key', File: 'two', StartLine: 29, Secret: 'REDACTED' }])).toBe(
    '1 live outlet',
  );
});

test('a file outside the folder is not opened for a report', async () => {
  const [here, there] = [startFolder(), startFolder()];
  there.save('key.json', other);
  here.save('report', [{ ...leak(''), File: join(there.cwd, 'key.json') }]);
  expect(await here.scan('report')).toMatchObject({ places: [], unread: [expect.any(String)] });
});
