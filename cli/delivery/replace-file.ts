// Puts a private key into a file. It is synchronous, so no signal handler cuts it short.
import * as fs from 'node:fs';
import { dirname, isAbsolute, sep } from 'node:path';
import { withFile, writeAtomically } from '../shared/write-atomically.ts';

const OTHERS = 0o007;
const OWNER_WRITES = 0o200;

/** Not `join`, which would take `..` for the folder above a link, and not above what that leads to. */
export const pathFrom = (folder: string, path: string): string =>
  isAbsolute(path) ? path : folder + sep + path;

/** A link is kept, and what it leads to is written, even if that is not there yet. */
export function behindLinks(path: string): string {
  const found = fs.statSync(path, { throwIfNoEntry: false });
  if (found) return found.isFile() ? fs.realpathSync.native(path) : path;
  const isDangling = fs.lstatSync(path, { throwIfNoEntry: false });
  return isDangling ? behindLinks(pathFrom(dirname(path), fs.readlinkSync(path))) : path;
}

/** Windows has no such mode. */
export const isOpenToAll = ({ mode }: fs.Stats): boolean =>
  process.platform !== 'win32' && (mode & 0o006) !== 0;

export const modeWithoutOthers = ({ mode }: fs.Stats): number => mode & 0o7777 & ~OTHERS;

/** Room is taken first, so that a full disk leaves the old content whole. */
function overwrite(path: string, content: Buffer, old: fs.Stats): void {
  // Its owner may have made it read-only, which would not stop a replacement either.
  const isReadOnly = (old.mode & OWNER_WRITES) === 0;
  if (isReadOnly) fs.chmodSync(path, old.mode | OWNER_WRITES);
  withFile(path, 'r+', (file) => {
    if (isReadOnly || isOpenToAll(old)) fs.fchmodSync(file, modeWithoutOthers(old));
    try {
      for (let size = old.size; size < content.length;)
        size += fs.writeSync(file, content, size, content.length - size, size);
    } catch (error) {
      fs.ftruncateSync(file, old.size);
      throw error;
    }
    fs.writeFileSync(file, content);
    fs.ftruncateSync(file, content.length);
  });
}

/** All or nothing, with the old file's owner and mode. */
export function replaceFile(path: string, content: Buffer, old: fs.Stats | undefined): void {
  // A new file would leave its other names with the old key.
  if (old && old.nlink > 1) return overwrite(path, content, old);

  writeAtomically(path, content, old && { mode: modeWithoutOthers(old), owner: old });
}
