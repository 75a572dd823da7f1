// What the compiler and the linter are claimed to refuse. Each case loads the whole source, so they are not in `npm test`.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { ESLint } from 'eslint';
import ts from 'typescript';
import { expect, test } from 'vitest';

/** The files that stop compiling after these edits. */
function brokenBy(edits) {
  const { fileNames, options } = ts.parseJsonConfigFileContent(
    ts.readConfigFile('tsconfig.json', ts.sys.readFile).config,
    ts.sys,
    '.',
  );
  const host = ts.createCompilerHost(options);
  host.readFile = (path) =>
    edits.reduce(
      (text, [file, from, to]) => (relative('.', path) === file ? text.replace(from, to) : text),
      ts.sys.readFile(path),
    );
  const diagnostics = ts.createProgram(fileNames, options, host).getSemanticDiagnostics();
  return [...new Set(diagnostics.map(({ file }) => relative('.', file.fileName)))].sort();
}

test('half a trigger source, half a channel type, a misspelt code and a misspelt flag do not compile', () => {
  const tables = [
    'lib/channels/services.ts',
    'lib/policy/schema.ts',
    'lib/triggers/read-event.ts',
    'stack/trigger-rules.ts',
  ];
  const broken = brokenBy([
    [
      'lib/policy/kinds.ts',
      'TRIGGER_SOURCES = {',
      '$& datadog: { takesAccountFrom: false, eventBridgeSource: undefined },',
    ],
    ['lib/policy/kinds.ts', 'CHANNEL_TYPES = {', '$& discord: { needsChatId: false, isWebhook: true },'],
    ['lib/noon/session.ts', "'key-refused'", "'key-refsued'"],
    ['cli/upkeep/sweep.ts', "'--dry-run'", "'--dry-rnu'"],
  ]);
  expect(broken).toEqual(expect.arrayContaining([...tables, 'lib/noon/session.ts', 'cli/upkeep/sweep.ts']));
  const guide = readFileSync('CONTRIBUTING.md', 'utf8');
  expect(tables.filter((file) => !guide.includes(file))).toEqual([]);
});

test.each([
  ['own/no-row-building', "export const f = (current: Row): unknown => ({ ...current, status: 'locked' });"],
  [
    'own/no-row-building',
    'export const f = (rows: Row[]): unknown => Object.assign({}, rows[0], { epoch: 0 });',
  ],
  [
    'own/no-row-building',
    "export const f = (): Pick<Row, 'revision' | 'conditions'> => ({ revision: 0, conditions: [] });",
  ],
  ['no-restricted-imports', "export { deliver } from '../channels/send-queue.ts';\nexport type R = Row;"],
  [
    'no-restricted-syntax',
    "export const f = (): Promise<unknown> => import('../sweep/sweep.ts');\nexport type R = Row;",
  ],
  ['no-restricted-imports', "export { marshall } from '@aws-sdk/util-dynamodb';\nexport type R = Row;"],
  [undefined, 'export const f = (row: Row): unknown => ({ ...row.key, name: row.name });'],
])('in a workflow, the linter finds %s in: %s', async (rule, code) => {
  const text = `import type { Row } from '../ledger/row-schema.ts';\n${code}\n`;
  // In CI, typescript-eslint would otherwise take the types from the file on disk.
  const overrideConfig = {
    languageOptions: { parserOptions: { disallowAutomaticSingleRunInference: true } },
  };
  const [{ messages }] = await new ESLint({ overrideConfig }).lintText(text, {
    filePath: 'lib/run/run.ts',
  });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(rule ? [rule] : []);
});
