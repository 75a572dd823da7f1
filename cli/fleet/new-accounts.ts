import { readdir, stat } from 'node:fs/promises';
import { dirname, join, parse, resolve } from 'node:path';
import type { Identity } from '../../lib/core/identity.ts';
import { failed } from '../../lib/core/problem.ts';
import { readBounded } from '../../lib/core/read-file.ts';
import { plainText } from '../../lib/core/text.ts';
import { readKeyFile, type NoonKey } from '../../lib/key-files/key-file.ts';
import { say } from '../terminal.ts';
import { MAX_CSV_BYTES, readCsv, type CsvRow } from './csv.ts';

/** An account that `add` was given. */
export interface NewAccount {
  /** The file, or the row, that it came from. */
  where: string;
  name: string;
  /** False where the name is only its file's. */
  isNamed: boolean;
  channelIdentifier?: string;
  userCode?: string;
  allowedIps: string[];
  groups: string[];
  key?: NoonKey;
  /** Who Noon says that the key is. */
  provenAs?: Identity;
}

export interface Defaults {
  name?: string;
  allowedIp?: string[];
  group?: string[];
}

const listOf = (text = ''): string[] => text.split(/[\s,;|]+/).filter(Boolean);

/** "Shop Riyadh (1).json" gives Shop-Riyadh-1. */
const nameOfFile = (path: string): string =>
  parse(path)
    .name.replace(/[^\w.-]+/g, '-')
    .replace(/^[^A-Za-z0-9]+|-+$/g, '');

async function rowsIn(path: string, faults: string[]): Promise<CsvRow[]> {
  const keyRow = (keyFile: string): CsvRow => ({ keyFile, where: plainText(keyFile) });
  if ((await stat(path).catch(() => undefined))?.isDirectory()) {
    const files = (await readdir(path)).filter((file) => /^[^.].*\.json$/i.test(file)).sort();
    if (files.length === 0) faults.push(`${plainText(path)}: holds no .json file`);
    return files.map((file) => keyRow(join(path, file)));
  }
  if (!/\.(csv|tsv|xlsx)$/i.test(path)) return [keyRow(path)];
  const csv = readCsv(await readBounded(path, MAX_CSV_BYTES, 'Check the path.'), path);
  if (csv.unread.length > 0)
    say(`Warning: these columns of ${plainText(path)} are not read: ${csv.unread.join(', ')}.`);
  faults.push(...csv.faults);
  return csv.rows.map(({ keyFile, ...cells }) => ({
    ...cells,
    keyFile: keyFile && resolve(dirname(path), keyFile.replaceAll('\\', '/')),
  }));
}

async function toNewAccount(row: CsvRow, defaults: Defaults): Promise<NewAccount | string> {
  const { where, keyFile, userCode } = row;
  const key =
    keyFile === undefined
      ? undefined
      : await readKeyFile(keyFile).catch((error: unknown) => failed('', error).error);
  if (typeof key === 'string') return `${where}: ${key}`;
  const { channelIdentifier = key?.channelIdentifier } = row;
  const name = row.name ?? defaults.name;
  if (!key && !channelIdentifier && !userCode)
    return `${where}: needs a channel identifier, a user code or a key file`;
  if (name === undefined && (keyFile ?? '-') === '-') return `${where}: needs a name`;
  if (key?.channelIdentifier && key.channelIdentifier.toLowerCase() !== channelIdentifier?.toLowerCase())
    return `${where}: its key file is of ${key.channelIdentifier}, not of ${plainText(channelIdentifier ?? '')}`;
  return {
    where,
    name: name ?? nameOfFile(keyFile ?? ''),
    isNamed: name !== undefined,
    channelIdentifier: key?.channelIdentifier ?? channelIdentifier,
    userCode,
    allowedIps: row.allowedIps ? listOf(row.allowedIps) : (defaults.allowedIp ?? []),
    groups: [...new Set([...listOf(row.groups), ...(defaults.group ?? [])])],
    key,
  };
}

/** Reads every source to its end, so that all bad rows are named at once. */
export async function readNewAccounts(
  paths: string[],
  defaults: Defaults,
): Promise<{ newAccounts: NewAccount[]; faults: string[] }> {
  const [newAccounts, faults]: [NewAccount[], string[]] = [[], []];
  for (const path of paths) {
    for (const row of await rowsIn(path, faults)) {
      const read = await toNewAccount(row, defaults);
      if (typeof read === 'string') faults.push(read);
      else newAccounts.push(read);
    }
  }
  return { newAccounts, faults };
}
