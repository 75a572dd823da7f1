import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/** A link is kept, and what it leads to is written, even if that is not there yet. */
export function behindLinks(path: string): string {
  if (fs.statSync(path, { throwIfNoEntry: false })?.isFile()) return fs.realpathSync(path);
  const isDangling = !fs.existsSync(path) && fs.lstatSync(path, { throwIfNoEntry: false });
  return isDangling ? behindLinks(resolve(dirname(path), fs.readlinkSync(path))) : path;
}

/**
 * All or nothing, with the old file's owner and mode, and private until then. write-file-atomic would go on without
 * the owner, which can shut the application out of its own key. It is synchronous, so no signal handler cuts it short.
 */
export function replaceFile(path: string, content: string | Uint8Array, old: fs.Stats | undefined): void {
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
