import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { FUNCTION_NAMES } from '../../lib/core/stack-names.ts';
import { runProgram, scratchFolder } from '../support/command-line.ts';

test('plain `npm run package` writes the template and the functions to .serverless/', async () => {
  rmSync('.serverless', { recursive: true, force: true });
  const { code, stderr } = await runProgram('npm', ['run', 'package']);
  const files = ['cloudformation-template-update-stack.json', ...FUNCTION_NAMES.map((name) => `${name}.zip`)];
  expect([code, files.filter((file) => !existsSync(`.serverless/${file}`))], stderr).toEqual([0, []]);
});

test('`npm run deploy -- --package` refuses a package of another version, which could downgrade unasked', async () => {
  const folder = scratchFolder();
  writeFileSync(`${folder}/cloudformation-template-update-stack.json`, '{"Outputs":{}}');
  const { code, stderr } = await runProgram('npm', ['run', 'deploy', '--', '--package', folder]);
  expect([code, stderr]).toEqual([2, expect.stringContaining('has version 1.0.0')]);
});
