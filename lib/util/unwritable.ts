import { Problem } from './problem.ts';
import { plainText } from './text.ts';

const CAUSES: Record<string, string> = {
  ENOENT: 'its folder does not exist',
  EACCES: 'permission denied, for the file or its folder',
  EPERM: "permission denied, or this user cannot give a new file the old one's owner and group",
  EBUSY: 'it is mounted by itself, so it cannot be replaced. Mount its folder instead',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
  ELOOP: 'its links lead in a circle',
  EEXIST: 'a file is in the way',
  EISDIR: 'a folder is in the way',
  ENOTDIR: 'a file is in the way',
};

export const OTHER_TEMPORARY_FOLDER = 'Mend that, or name another temporary folder in TMPDIR.';

export function unwritable(
  path: string,
  error: unknown,
  cure = 'Nothing was changed. Mend that, or name another file.',
): Problem {
  const { code = '' } = error as NodeJS.ErrnoException;
  return new Problem('unwritable-file', `Cannot write ${plainText(path)}: ${CAUSES[code] ?? code}.`, cure);
}
