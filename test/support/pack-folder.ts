import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Packing takes over a minute, so the files of one run share the tarball in this folder. */
export default function packFolder(project) {
  const folder = mkdtempSync(join(tmpdir(), 'noon-lockdown-test-'));
  project.provide('packFolder', folder);
  return () => rmSync(folder, { recursive: true });
}
