import { dirname } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const SOURCE = ['functions', 'lib', 'cli', 'drill', 'stack', 'scripts', 'bench', 'examples'];
const FEATURES = ['channels', 'restarts', 'secret-reads', 'scan', 'key-files', 'webhooks'];
const LAYERS = ['core', 'net', 'noon', 'policy', 'triggers', 'rules', 'workflows', 'aws', 'notify', 'lambda'];
const LIB = [...LAYERS, ...FEATURES];

/** What each folder may import of ours: a folder, or one file of it. docs/architecture.md gives the reasons. */
const MAY_IMPORT = {
  'lib/core': [],
  'lib/net': [],
  'lib/noon': ['core', 'net', 'key-files'],
  'lib/aws': ['core', 'net'],
  'lib/policy': ['core', 'noon', 'key-files'],
  'lib/triggers': ['core', 'policy', 'secret-reads/trigger.ts', 'secret-reads/rules.ts'],
  'lib/rules': ['core', 'noon', 'key-files', 'policy'],
  'lib/workflows': ['core', 'noon', 'key-files', 'policy', 'rules', 'restarts/progress.ts'],
  'lib/notify': ['core'],
  'lib/lambda': LIB,

  'lib/key-files': ['core'],
  'lib/channels': LAYERS,
  'lib/restarts': LAYERS,
  'lib/secret-reads': LAYERS,
  'lib/webhooks': LAYERS,
  'lib/scan': [...LAYERS, 'key-files'],

  functions: ['lib', 'lambda', 'channels', 'restarts'],
  cli: ['lib', ...LIB, 'drill', 'stack'],
  drill: ['lib', ...LIB],
  stack: ['lib', ...LIB],
  examples: [],
};

/** The files of a feature that do its I/O. The rest get theirs as an argument. */
const ADAPTERS = [
  'lib/restarts/ecs.ts',
  'lib/secret-reads/trails.ts',
  ...['accepted', 'archives', 'files', 'git', 'inflate', 'other-keys'].map((name) => `lib/scan/${name}.ts`),
];
const USES_AWS_SDK = ['lib/aws', 'drill', 'examples', ...ADAPTERS];
const NO_IO = [
  'triggers',
  'notify',
  'rules',
  'workflows',
  'channels',
  'restarts',
  'secret-reads',
  'scan',
  'webhooks',
].map((name) => `lib/${name}`);

const NO_SILENT_CATCH = {
  selector:
    "CatchClause[param=null], CallExpression[callee.property.name='catch'] > :function[params.length=0]",
  message: 'Drop an error with tolerate(), which logs what was being tried.',
};
const NO_OTHER_JUDGE = {
  selector: "TSAsExpression[typeAnnotation.typeName.name='Contained']",
  message: 'Only judge() says that an account is contained.',
};
const NO_WAITING = {
  selector: 'AwaitExpression',
  message: 'Rules are pure: a workflow gathers their facts.',
};
const WORKFLOW_HABITS = [NO_SILENT_CATCH, NO_OTHER_JUDGE];
const HABITS = {
  'lib/rules': [NO_WAITING],
  'lib/workflows': WORKFLOW_HABITS,
  'lib/channels': WORKFLOW_HABITS,
  'lib/restarts': WORKFLOW_HABITS,
  'lib/secret-reads': WORKFLOW_HABITS,
  'lib/webhooks': WORKFLOW_HABITS,
  'lib/lambda': [NO_OTHER_JUDGE],
  cli: [NO_OTHER_JUDGE],
};

/** Goes by the type, so a row is found under any name, and whether it is copied or made from nothing. */
const noRowBuilding = {
  meta: {
    messages: {
      built: 'Every change to a row is a named function in lib/rules/state or in a *-row.ts file.',
    },
  },
  create(context) {
    const { getTypeAtLocation } = context.sourceCode.parserServices;
    const isRow = (type) =>
      type.isUnion()
        ? type.types.some(isRow)
        : ['revision', 'remindedAt'].every((name) => type.getProperty(name));
    const check = (node) => isRow(getTypeAtLocation(node)) && context.report({ node, messageId: 'built' });
    return {
      ObjectExpression: check,
      "CallExpression[callee.object.name='Object'][callee.property.name='assign']": check,
    };
  },
};

/** For a folder, or for one file that is an exception in it. */
function importRules(path) {
  const isFile = path.endsWith('.ts');
  const folder = isFile ? dirname(path) : path;
  const allowed = MAY_IMPORT[folder];
  const forbidden = [...SOURCE, ...LIB, 'test'].filter(
    (name) => !allowed.includes(name) && !folder.split('/').includes(name),
  );
  const files = allowed.filter((name) => name.endsWith('.ts'));
  // An ESLint selector cannot hold a slash.
  const exceptions = files.map((file) => `(?!${file.replace('/', '.')})`).join('');
  const regex = `^(\\.\\.\\W)+(lib\\W)?${exceptions}(${forbidden.join('|')})\\u002f`;
  const message = `${folder} may import: ${allowed.join(', ') || 'nothing of ours'}.`;
  const patterns = [
    { regex, message },
    ...(USES_AWS_SDK.includes(path)
      ? []
      : [{ regex: '^@aws-sdk/', message: 'The AWS SDK belongs in lib/aws.' }]),
    ...(NO_IO.includes(path)
      ? [{ regex: '^(undici|node:(?!crypto$))', message: 'I/O comes in as an argument.' }]
      : []),
  ];
  // no-restricted-imports does not look at import().
  const dynamic = { selector: `ImportExpression[source.value=/${regex}/]`, message };
  return {
    files: [isFile ? path : `${folder}/**/*.ts`],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-syntax': ['error', dynamic, ...(HABITS[folder] ?? [])],
    },
  };
}

export default defineConfig(
  { ignores: ['dist', '.serverless', '.stryker-tmp', 'reports'] },
  js.configs.recommended,
  { files: ['**/*.ts'], extends: [typescript.configs.strict] },
  {
    files: SOURCE.map((folder) => `${folder}/**/*.ts`),
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['{lib,cli}/**/*.ts'],
    // The adapter pads a row and raises its revision.
    ignores: [
      'lib/rules/state/*',
      'lib/*/*-row.ts',
      'lib/core/row.ts',
      'lib/core/row-schema.ts',
      'lib/aws/ledger{,-items}.ts',
    ],
    plugins: { own: { rules: { 'no-row-building': noRowBuilding } } },
    rules: { 'own/no-row-building': 'error' },
  },
  { files: ['**/*.cjs'], languageOptions: { sourceType: 'commonjs' } },
  [...Object.keys(MAY_IMPORT), ...ADAPTERS].map(importRules),
);
