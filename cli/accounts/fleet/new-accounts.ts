import { readdir, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { parseKeyFile, readKeyBytes, type NoonKey } from '../../../lib/key-files/key-file.ts';
import { failed } from '../../../lib/ledger/report.ts';
import { cleanLabel } from '../../../lib/util/account-label.ts';
import { decodeText } from '../../../lib/util/decode-text.ts';
import type { Identity } from '../../../lib/util/identity.ts';
import { readBounded } from '../../../lib/util/read-file.ts';
import { plainText } from '../../../lib/util/text.ts';
import { namingOf, namingOfFile } from '../../shared/account-names.ts';
import { say, showBar, showProgress } from '../../shared/terminal.ts';
import { MAX_CSV_BYTES, readCsv, type CsvRow } from './csv.ts';

/** An account that `add` was given. */
export interface GivenAccount {
  /** The file, or the row, that it came from. */
  where: string;
  /** Undefined where it is to come from the identifier. */
  name?: string;
  label?: string;
  /** False where the name or the label is only its file's. */
  isNamed: boolean;
  channelIdentifier?: string;
  userCode?: string;
  allowedIps: string[];
  groups: string[];
  key?: NoonKey;
  keyFile?: string;
  /** The file as it is, for the accounts function. */
  keyText?: string;
  /** Who Noon says that the key is. */
  provenAs?: Identity;
}

export interface NewAccount extends GivenAccount {
  name: string;
}

export interface Defaults {
  name?: string;
  allowedIp?: string[];
  group?: string[];
}

const listOf = (text = ''): string[] => text.split(/[\s,;|]+/).filter(Boolean);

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

async function readKey(path: string): Promise<Pick<GivenAccount, 'key' | 'keyText'>> {
  const bytes = await readKeyBytes(path);
  return { key: parseKeyFile(bytes), keyText: decodeText(bytes) };
}

async function toAccount(row: CsvRow, defaults: Defaults): Promise<GivenAccount | string> {
  const { where, keyFile, userCode } = row;
  const read =
    keyFile === undefined
      ? undefined
      : await readKey(keyFile).catch((error: unknown) => failed('', error).error);
  if (typeof read === 'string') return `${where}: ${read}`;

  const { key, keyText } = read ?? {};
  const { channelIdentifier = key?.channelIdentifier } = row;
  const called = row.name ?? defaults.name;
  const { name, label } = called === undefined ? namingOfFile(keyFile ?? '-') : namingOf(called);
  if (!key && !channelIdentifier && !userCode)
    return `${where}: needs a channel identifier, a user code or a key file`;
  if (key?.channelIdentifier && key.channelIdentifier.toLowerCase() !== channelIdentifier?.toLowerCase())
    return `${where}: its key file is of ${key.channelIdentifier}, not of ${plainText(channelIdentifier ?? '')}`;
  return {
    where,
    name,
    label: cleanLabel(row.label ?? '') || label,
    isNamed: called !== undefined,
    channelIdentifier: key?.channelIdentifier ?? channelIdentifier,
    userCode,
    allowedIps: row.allowedIps ? listOf(row.allowedIps) : (defaults.allowedIp ?? []),
    groups: [...new Set([...listOf(row.groups), ...(defaults.group ?? [])])],
    key,
    keyFile,
    keyText,
  };
}

/** Reads every source to its end, so that all bad rows are named at once. */
export async function readNewAccounts(
  paths: string[],
  defaults: Defaults,
): Promise<{ given: GivenAccount[]; faults: string[] }> {
  const [given, faults]: [GivenAccount[], string[]] = [[], []];
  for (const path of paths) {
    const rows = await rowsIn(path, faults);
    for (const [index, row] of rows.entries()) {
      if (index % 20 === 0) showBar('Reading', index, rows.length);
      const read = await toAccount(row, defaults);
      if (typeof read === 'string') faults.push(read);
      else given.push(read);
    }
  }
  showProgress('');
  return { given, faults };
}
