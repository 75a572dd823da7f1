import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { decodeText } from '../../lib/core/decode-text.ts';
import { Problem } from '../../lib/core/problem.ts';
import { readBounded } from '../../lib/core/read-file.ts';
import { plainText } from '../../lib/core/text.ts';
import { readEnvText } from '../../lib/key-files/env-text.ts';
import { ONE_KEY_CURE, parseKeyFile, type NoonKey } from '../../lib/key-files/key-file.ts';
import { KeyFileError, MAX_KEY_FILE_BYTES } from '../../lib/key-files/key-wrapping.ts';
import { formatApplicationFile, formatKeyFile, writeRisksOf } from '../../lib/key-files/write-key.ts';

/** A link is kept, and what it leads to is written, even if that is not there yet. */
function behindLinks(path: string): string {
  if (fs.statSync(path, { throwIfNoEntry: false })?.isFile()) return fs.realpathSync(path);
  const isDangling = !fs.existsSync(path) && fs.lstatSync(path, { throwIfNoEntry: false });
  return isDangling ? behindLinks(resolve(dirname(path), fs.readlinkSync(path))) : path;
}

/**
 * All or nothing, with the old file's owner and mode, and private until then. write-file-atomic would go on without
 * the owner, which can shut the application out of its own key. It is synchronous, so no signal handler cuts it short.
 */
function replaceFile(path: string, content: string | Uint8Array, old: fs.Stats | undefined): void {
  const draft = join(dirname(path), `.noon-lockdown-${randomUUID()}`);
  const file = fs.openSync(draft, 'wx', 0o600);
  try {
    try {
      fs.writeFileSync(file, content);
      const { uid, gid } = fs.fstatSync(file);
      if (old && (old.uid !== uid || old.gid !== gid)) fs.fchownSync(file, old.uid, old.gid);
      if (old) fs.fchmodSync(file, old.mode & 0o7777);
      fs.fsyncSync(file);
    } finally {
      fs.closeSync(file);
    }
    fs.renameSync(draft, path);
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

export type Format = 'json' | 'env';
export type Written = 'created' | 'updated' | 'unchanged';

const CAUSES: Record<string, string> = {
  ENOENT: 'its folder does not exist',
  EACCES: 'permission denied, for the file or its folder',
  EPERM: "this user cannot give a new file the old one's owner and group",
  EBUSY: 'it is mounted by itself, so it cannot be replaced. Mount its folder instead',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
};

export function variablesOf({ keyId, privateKey, projectCode }: NoonKey): Record<string, string> {
  const pem = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  return { NOON_KEY_ID: keyId, NOON_PRIVATE_KEY: pem, NOON_PROJECT_CODE: projectCode };
}

export function textOf(key: NoonKey, format: Format): string {
  if (format === 'json') return `${String(formatKeyFile(key, undefined))}\n`;
  return readEnvText('').rewrite(variablesOf(key));
}

export function isSameKey(a: NoonKey, b: NoonKey): boolean {
  return a.keyId === b.keyId && a.projectCode === b.projectCode && a.privateKey.equals(b.privateKey);
}

function holds(content: Uint8Array, key: NoonKey): boolean {
  try {
    return isSameKey(parseKeyFile(content), key) && !writeRisksOf(content).leftBehind;
  } catch (error) {
    if (error instanceof KeyFileError) return false;
    throw error;
  }
}

export function unwritable(path: string, error: unknown): Problem {
  const { code = '' } = error as NodeJS.ErrnoException;
  const message = `Cannot write ${plainText(path)}: ${CAUSES[code] ?? code}.`;
  return new Problem('unwritable-file', message, 'Nothing was changed. Mend that, or name another file.');
}

function refusal(path: string, cause: string, cure: string): Problem {
  return new Problem('bad-key-file', `${plainText(path)} ${cause}, so it is left as it is.`, cure);
}

function refuseLoss(path: string, content: Uint8Array): void {
  if (content.length > MAX_KEY_FILE_BYTES)
    throw refusal(path, `is larger than ${MAX_KEY_FILE_BYTES / 1024} KiB`, 'Name a key file or a .env.');
  const { conflict, lost, leftBehind } = writeRisksOf(content);
  if (leftBehind?.keyId)
    throw refusal(path, `has two keys, in key_id and in ${plainText(leftBehind.name)}`, ONE_KEY_CURE);
  if (conflict) throw refusal(path, conflict, ONE_KEY_CURE);
  if (lost)
    throw refusal(
      path,
      `has ${lost}, which a new key would not keep`,
      'Save it as plain JSON or a .env, or delete it.',
    );
}

async function write(path: string, key: NoonKey, format: Format): Promise<Written> {
  const real = behindLinks(path);
  const old = fs.statSync(real, { throwIfNoEntry: false });
  if (old && !old.isFile())
    throw refusal(path, 'is not a plain file', 'Name a file. For a pipe, use `pull --to -`.');
  const content = old && (await readBounded(real, MAX_KEY_FILE_BYTES, 'Run this as its owner.'));
  if (!content || decodeText(content).trim() === '') replaceFile(real, textOf(key, format), old);
  else {
    refuseLoss(path, content);
    if (holds(content, key)) return 'unchanged';
    replaceFile(real, formatApplicationFile(key, content), old);
  }
  return old ? 'updated' : 'created';
}

/** A file that has content keeps its form. Any other takes `format`, or what its name suggests. */
export async function writeApplicationFile(path: string, key: NoonKey, format?: Format): Promise<Written> {
  const isEnv = /(^|\.)env(\.|$)/i.test(basename(path)) && !/\.json$/i.test(path);
  try {
    return await write(path, key, format ?? (isEnv ? 'env' : 'json'));
  } catch (error) {
    throw error instanceof Error && 'syscall' in error ? unwritable(path, error) : error;
  }
}
