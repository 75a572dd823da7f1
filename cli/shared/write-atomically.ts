// It is synchronous, so no signal handler cuts it short.
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, sep } from 'node:path';

interface Access {
  mode?: number;
  owner?: { uid: number; gid: number };
}

/**
 * A crash leaves the old file or the new one, which is private until it is whole. write-file-atomic would go on
 * where it cannot set the owner, which can shut an application out of its own key.
 */
export function writeAtomically(path: string, content: Buffer | string, { mode, owner }: Access = {}): void {
  // Not `join`, which would take `..` for the folder above a link.
  const draft = `${dirname(path)}${sep}.noon-lockdown-${randomUUID()}`;
  try {
    withFile(draft, 'wx', (file) => {
      fs.writeFileSync(file, content);

      const { uid, gid } = fs.fstatSync(file);
      if (owner && (owner.uid !== uid || owner.gid !== gid)) fs.fchownSync(file, owner.uid, owner.gid);
      if (mode !== undefined) fs.fchmodSync(file, mode);
    });
    fs.renameSync(draft, path);
  } finally {
    if (fs.existsSync(draft)) fs.unlinkSync(draft);
  }
}

/** What `write` wrote is on the disk when this returns. A new file is its owner's alone. */
export function withFile(path: string, flags: string, write: (file: number) => void): void {
  const file = fs.openSync(path, flags, 0o600);
  try {
    write(file);
    fs.fsyncSync(file);
  } finally {
    fs.closeSync(file);
  }
}
