// The real Serverless against an emulator of CloudFormation, such as moto. docs/testing.md says how to run it.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { localAwsEnvironment } from '../../drill/aws/isolate.ts';
import { BUILT_COMMAND, runProgram, scratchFolder } from '../support/command-line.ts';

const { CONTRACT_ENDPOINT, INSTALLED_COMMAND = BUILT_COMMAND } = process.env;

test.skipIf(!CONTRACT_ENDPOINT)(
  'the command deploys, updates and destroys from a folder that holds only a policy',
  { timeout: 600_000 },
  async () => {
    expect(new URL(CONTRACT_ENDPOINT).hostname).toBe('127.0.0.1');
    const cwd = scratchFolder();
    const env = {
      PATH: process.env.PATH,
      HOME: cwd,
      ...localAwsEnvironment(CONTRACT_ENDPOINT),
      NOON_LOCKDOWN_STAGE: `t${Date.now()}`,
    };
    const run = async (...args) => {
      const { code, json, stderr } = await runProgram(
        process.execPath,
        [INSTALLED_COMMAND, ...args, '--yes', '--json'],
        { cwd, env },
      );
      expect(code, stderr).toBe(0);
      return json();
    };
    const path = join(cwd, 'lockdown.yml');
    writeFileSync(
      path,
      'noon: { baseUrl: "https://127.0.0.1:9" }\nresponder: { secret: r }\naccounts: { shop: { userCode: u } }\n',
    );
    expect((await run('deploy')).changes).toMatchObject([{ kind: 'added', subject: 'account shop' }]);
    writeFileSync(path, readFileSync(path, 'utf8').replace('shop', 'souq'));
    expect((await run('deploy')).changes).toMatchObject([{ kind: 'renamed', subject: 'account souq' }]);
    expect((await run('deploy', '--dry-run')).changes).toEqual([]);
    expect((await run('destroy')).kept.join()).toContain('ledger');
    expect((await run('deploy', '--dry-run')).changes).toMatchObject([{ kind: 'added' }]);
  },
);
