// What `pull` writes into a .env, as other programs read it.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'dotenv';
import { describe, expect, test } from 'vitest';
import { KEYS, startHost } from '../support/one-secret.ts';
import { hasPrograms, program } from '../support/programs.ts';

const READERS = {
  bash: (path) =>
    execFileSync(
      'bash',
      ['-c', 'set -a; . "$0"; exec "$1" -p "JSON.stringify(process.env)"', path, process.execPath],
      {
        stdio: ['ignore', 'pipe', 'ignore'],
      },
    ),
  node: (path) => JSON.stringify(parse(readFileSync(path))),
  python: (path) =>
    program('python3', [
      '-c',
      'import sys, json, dotenv; print(json.dumps(dotenv.dotenv_values(sys.argv[1])))',
      path,
    ]),
  php: (path) =>
    program('php', [
      '-r',
      'require "Dotenv/autoload.php"; echo json_encode(Dotenv\\Dotenv::parse(file_get_contents($argv[1])));',
      path,
    ]),
};
const ALL = Object.keys(READERS);

const [next, old] = KEYS;
const empty = (quotes, lead = '') =>
  ['KEY_ID', 'PRIVATE_KEY', 'PROJECT_CODE'].map((name) => `${lead}NOON_${name}=${quotes}\n`).join('');
const filled = (pem) => `NOON_KEY_ID=${old.key_id}\nNOON_PRIVATE_KEY=${pem}\nNOON_PROJECT_CODE=PRJ1234\n`;
const trimmed = (key) => ({ ...key, private_key: key.private_key.trimEnd() });
const escaped = (json) => `NOON_CREDENTIALS="${json.replace(/["\\]/g, '\\$&')}"\n`;

describe.runIf(hasPrograms)('a .env with', () => {
  // Each is held against the readers that could read its old key, and against all if it had none.
  test.each([
    ['no variables of ours', '', ALL],
    ['empty values', empty(''), ALL],
    ['empty single quotes', empty("''"), ALL],
    ['empty double quotes', empty('""'), ALL],
    ['export and comments', empty("'' # paste it here", 'export '), ALL],
    ['real line breaks in double quotes', filled(`"${old.private_key}"`), ALL],
    ['real line breaks in single quotes', filled(`'${old.private_key}'`), ['bash', 'node', 'python']],
    ['escaped line breaks', filled(JSON.stringify(old.private_key)), ['node', 'python', 'php']],
    ['JSON in single quotes', `NOON_CREDENTIALS='${JSON.stringify(old)}'\n`, ALL],
    ['escaped JSON in double quotes', escaped(JSON.stringify(old)), ['bash', 'python', 'php']],
    ['the same, indented', escaped(JSON.stringify(old, null, 2)), ['bash', 'python', 'php']],
  ])('%s gives the new key and its other variables', async (_name, ours, readers) => {
    const { cwd, pull } = await startHost();
    const path = join(cwd, '.env');
    writeFileSync(path, `APP_NAME='the shop'\n${ours}PORT=80 # web\n`, { mode: 0o600 });
    expect(await pull('--to', '.env')).toMatchObject({ code: 0, stdout: 'updated\n', stderr: '' });
    for (const reader of readers) {
      const read = JSON.parse(READERS[reader](path));
      const { NOON_KEY_ID: key_id, NOON_PRIVATE_KEY: private_key, NOON_PROJECT_CODE: project_code } = read;
      const key = read.NOON_CREDENTIALS
        ? JSON.parse(read.NOON_CREDENTIALS)
        : { ...next, key_id, private_key, project_code };
      expect([read.APP_NAME, read.PORT, trimmed(key)], reader).toEqual(['the shop', '80', trimmed(next)]);
    }
  });
});
