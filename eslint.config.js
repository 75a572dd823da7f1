import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const SOURCE = ['functions', 'lib', 'cli', 'drill', 'stack', 'scripts', 'bench', 'examples'];
const LIB = ['core', 'noon', 'policy', 'triggers', 'workflows', 'aws', 'notify', 'lambda'];

/** What each folder may import of ours. docs/architecture.md gives the reasons. */
const MAY_IMPORT = {
  'lib/noon': [],
  'lib/core': [],
  'lib/policy': ['core', 'noon'],
  'lib/triggers': ['core', 'policy'],
  'lib/workflows': ['core', 'noon', 'policy'],
  'lib/aws': ['core'],
  'lib/notify': ['core'],
  'lib/lambda': LIB,
  functions: ['lib', 'lambda'],
  cli: ['lib', ...LIB, 'drill'],
  drill: ['lib', ...LIB],
  stack: ['lib', ...LIB],
  examples: [],
};

const USES_AWS_SDK = ['lib/aws', 'drill', 'examples'];
const PURE = ['lib/triggers', 'lib/notify', 'lib/workflows'];

function importRules([folder, allowed]) {
  const forbidden = [...SOURCE, ...LIB, 'test'].filter(
    (name) => !allowed.includes(name) && !folder.split('/').includes(name),
  );
  const patterns = [
    {
      regex: `^(\\.\\./)+(lib/)?(${forbidden.join('|')})/`,
      message: `${folder} may import: ${allowed.join(', ') || 'nothing of ours'}.`,
    },
    ...(USES_AWS_SDK.includes(folder)
      ? []
      : [{ regex: '^@aws-sdk/', message: 'The AWS SDK belongs in lib/aws.' }]),
    ...(PURE.includes(folder)
      ? [{ regex: '^(undici|node:(?!crypto$))', message: 'I/O comes in as an argument.' }]
      : []),
  ];
  // no-restricted-imports does not look at import().
  const dynamic = {
    selector: `ImportExpression[source.value=/\\.\\..(lib.)?(${forbidden.join('|')})\\W/]`,
    message: patterns[0].message,
  };
  return {
    files: [`${folder}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns }], 'no-restricted-syntax': ['error', dynamic] },
  };
}

export default defineConfig(
  { ignores: ['dist', '.build', '.esbuild', '.serverless'] },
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
  { files: ['**/*.cjs'], languageOptions: { sourceType: 'commonjs' } },
  Object.entries(MAY_IMPORT).map(importRules),
);
