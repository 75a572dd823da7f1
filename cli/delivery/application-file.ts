import * as fs from 'node:fs';
import { basename } from 'node:path';
import { readEnvText } from '../../lib/key-files/env-text.ts';
import { ONE_KEY_CURE, parseKeyFile, type NoonKey } from '../../lib/key-files/key-file.ts';
import { KeyFileError, MAX_KEY_FILE_BYTES } from '../../lib/key-files/key-wrapping.ts';
import {
  faultOfApplicationFile,
  formatApplicationFile,
  formatKeyFile,
  writeRisksOf,
} from '../../lib/key-files/write-key.ts';
import { decodeText } from '../../lib/util/decode-text.ts';
import { Problem } from '../../lib/util/problem.ts';
import { readBounded } from '../../lib/util/read-file.ts';
import { plainText } from '../../lib/util/text.ts';
import { unwritable } from '../../lib/util/unwritable.ts';
import { behindLinks, isOpenToAll, modeWithoutOthers, replaceFile } from './replace-file.ts';

export type Format = 'json' | 'env';
/** `open-to-all` is unchanged too, but everyone can read it. */
export type Written = 'created' | 'updated' | 'unchanged' | 'open-to-all';

interface WriteOptions {
  format?: Format;
  say: (line: string) => void;
}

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
    return isSameKey(parseKeyFile(content), key) && !writeRisksOf(content).conflict;
  } catch (error) {
    if (error instanceof KeyFileError) return false;
    throw error;
  }
}

function refusal(path: string, cause: string, cure: string): Problem {
  return new Problem('bad-key-file', `${plainText(path)} ${cause}, so it is left as it is.`, cure);
}

function refuseLoss(path: string, content: Uint8Array): void {
  if (content.length > MAX_KEY_FILE_BYTES)
    throw refusal(path, `is larger than ${MAX_KEY_FILE_BYTES / 1024} KiB`, 'Name a key file or a .env.');
  const fault = faultOfApplicationFile(content);
  if (fault) throw refusal(path, fault, 'Name another file, one that git ignores, or mend this one.');
  const { conflict } = writeRisksOf(content);
  if (conflict) throw refusal(path, conflict, ONE_KEY_CURE);
}

const nowClosed = (path: string): string =>
  `Everyone could read ${plainText(path)}, and now only its owner and its group can. An application that runs as another user needs to be in that group.`;

/** Where it is not ours to change, the application is started all the same. */
export function takeFromOthers(path: string, say: WriteOptions['say']): void {
  try {
    fs.chmodSync(path, modeWithoutOthers(fs.statSync(path)));
    say(nowClosed(path));
  } catch {
    say(`Everyone can read the key in ${plainText(path)}. Have its owner run \`chmod o=\` on it.`);
  }
}

async function write(path: string, key: NoonKey, { format, say }: Required<WriteOptions>): Promise<Written> {
  const real = behindLinks(path);
  const old = fs.statSync(real, { throwIfNoEntry: false });
  if (old && !old.isFile())
    throw refusal(path, 'is not a plain file', 'Name a file. For a pipe, use `pull --to -`.');
  const content = old && (await readBounded(real, MAX_KEY_FILE_BYTES, 'Run this as its owner.'));
  const wasOpen = old && isOpenToAll(old);
  if (!content || decodeText(content).trim() === '') replaceFile(real, Buffer.from(textOf(key, format)), old);
  else {
    refuseLoss(path, content);
    const next = Buffer.from(formatApplicationFile(key, content));
    if (holds(content, key) || next.equals(content)) return wasOpen ? 'open-to-all' : 'unchanged';
    replaceFile(real, next, old);
  }
  if (wasOpen) say(nowClosed(path));
  return old ? 'updated' : 'created';
}

/** A file that has content keeps its form. Any other takes `format`, or what its name suggests. */
export async function writeApplicationFile(
  path: string,
  key: NoonKey,
  { format, say }: WriteOptions,
): Promise<Written> {
  const isEnv = /(^|\.)env(\.|$)/i.test(basename(path)) && !/\.json$/i.test(path);
  try {
    return await write(path, key, { format: format ?? (isEnv ? 'env' : 'json'), say });
  } catch (error) {
    throw error instanceof Error && 'syscall' in error ? unwritable(path, error) : error;
  }
}
