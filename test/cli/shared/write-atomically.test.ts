import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { PolicyFile } from '../../../cli/accounts/fleet/policy-file.ts';
import { writeAtomically } from '../../../cli/shared/write-atomically.ts';

const POLICY = 'responder: { secret: r }\naccounts: { a: { userCode: u } }\n';

function newFolder() {
  const folder = fs.mkdtempSync(join(tmpdir(), 'write-atomically-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

test('a write that fails leaves no draft', () => {
  const folder = newFolder();
  fs.mkdirSync(join(folder, 'taken'));

  expect(() => writeAtomically(join(folder, 'taken'), 'text')).toThrow();
  expect(fs.readdirSync(folder)).toEqual(['taken']);
});

test.skipIf(process.platform === 'win32')('a saved policy keeps its mode and the link to it', async () => {
  const folder = newFolder();
  const [real, link] = [join(folder, 'real.yml'), join(folder, 'link.yml')];
  fs.writeFileSync(real, POLICY);
  fs.chmodSync(real, 0o664);
  fs.symlinkSync(real, link);

  await (await PolicyFile.open(link)).save(`${POLICY}# Edited\n`);

  expect(fs.readFileSync(real, 'utf8')).toContain('# Edited');
  expect(fs.statSync(real).mode & 0o777).toBe(0o664);
  expect(fs.lstatSync(link).isSymbolicLink()).toBe(true);
});
