import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const SOURCE = ['functions', 'lib', 'cli', 'drill', 'stack', 'scripts', 'bench', 'examples', 'test/rigs'];

/** The folders of lib. Each may import only those before it. */
const LIB = [
  ...['util', 'net', 'key-files', 'noon', 'aws', 'policy', 'ledger', 'run', 'notify', 'keys', 'accounts'],
  ...['lockdown', 'reissue', 'members', 'restarts', 'sweep', 'doctor', 'webhooks', 'secret-reads'],
  ...['triggers', 'channels', 'scan'],
];

/** What each folder may import of ours. */
const MAY_IMPORT = {
  ...Object.fromEntries(LIB.map((name, index) => [`lib/${name}`, LIB.slice(0, index)])),
  functions: ['lib'],
  stack: ['lib'],
  drill: ['lib', 'functions'],
  cli: ['lib', 'functions', 'drill', 'stack'],
  examples: [],
};

/** From the ledger on, only these files do I/O of their own. The rest get theirs as an argument. */
const ADAPTERS = [
  'lib/ledger/{dynamo-*,table-state}.ts',
  'lib/restarts/ecs.ts',
  'lib/secret-reads/trails.ts',
  'lib/scan/{accepted,archives,files,git,inflate,other-keys}.ts',
];
const WORKFLOWS = LIB.slice(LIB.indexOf('ledger')).map((name) => `lib/${name}`);
/** To these, text that does not parse is an answer. */
const PARSERS = ['lib/triggers', 'lib/scan'];
const USES_AWS_SDK = ['lib/aws', 'drill', 'examples'];
const TRANSITIONS = ['lib/ledger/transitions/*.ts', 'lib/*/*-row.ts'];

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

/** Goes by the type, so a row is found under any name, and whether it is copied or made from nothing. */
const noRowBuilding = {
  meta: {
    messages: {
      built: 'Every change to a row is a named function in lib/ledger/transitions or in a *-row.ts file.',
    },
  },
  create(context) {
    const { getTypeAtLocation } = context.sourceCode.parserServices;
    const isRow = (type) =>
      type.isUnion()
        ? type.types.some(isRow)
        : ['revision', 'conditions'].every((name) => type.getProperty(name));
    const check = (node) => isRow(getTypeAtLocation(node)) && context.report({ node, messageId: 'built' });
    return {
      ObjectExpression: check,
      "CallExpression[callee.object.name='Object'][callee.property.name='assign']": check,
    };
  },
};

function importRules([folder, allowed]) {
  const isLib = folder.startsWith('lib/');
  const forbidden = [...SOURCE.slice(0, -1), 'test', ...(isLib ? LIB : [])].filter(
    (name) => !allowed.includes(name) && !folder.split('/').includes(name),
  );
  // An ESLint selector cannot hold a slash.
  const regex = `^(\\.\\.\\W)+(${forbidden.join('|')})\\u002f`;
  const message = `${folder} may import: ${allowed.join(', ') || 'nothing of ours'}.`;
  const patterns = [{ regex, message }];
  if (!USES_AWS_SDK.includes(folder))
    patterns.push({ regex: '^@aws-sdk/', message: 'The AWS SDK belongs in lib/aws, or in an adapter.' });
  if (WORKFLOWS.includes(folder))
    patterns.push({ regex: '^(undici|node:(?!crypto$|zlib$))', message: 'I/O comes in as an argument.' });

  // no-restricted-imports does not look at import().
  const syntax = [{ selector: `ImportExpression[source.value=/${regex}/]`, message }];
  const habits = [NO_OTHER_JUDGE];
  if (WORKFLOWS.includes(folder) && !PARSERS.includes(folder)) habits.push(NO_SILENT_CATCH);

  const within = (globs) => globs.map((glob) => [`${folder}/**`, glob]);
  return [
    {
      files: [`${folder}/**/*.ts`],
      rules: {
        'no-restricted-imports': ['error', { patterns }],
        'no-restricted-syntax': ['error', ...syntax, ...habits],
      },
    },
    { files: within(ADAPTERS), rules: { 'no-restricted-imports': ['error', { patterns: [patterns[0]] }] } },
    {
      files: within(['**/*.rules.ts', ...TRANSITIONS]),
      rules: { 'no-restricted-syntax': ['error', ...syntax, ...habits, NO_WAITING] },
    },
  ];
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
    files: ['{lib,cli,functions}/**/*.ts'],
    // The table raises a row's revision.
    ignores: [...TRANSITIONS, 'lib/ledger/{row,row-schema,migration,dynamo-*}.ts'],
    plugins: { own: { rules: { 'no-row-building': noRowBuilding } } },
    rules: { 'own/no-row-building': 'error' },
  },
  { files: ['**/*.cjs'], languageOptions: { sourceType: 'commonjs' } },
  Object.entries(MAY_IMPORT).flatMap(importRules),
);
