export interface Position {
  line: number;
  /** In a diff: the file that is shown there, and the commit. */
  file?: string;
  commit?: string;
}

/** The last one, and where it is. */
function headingIn(text: Buffer, heading: string): [at: number, rest: string] {
  const at = text.lastIndexOf(`\n${heading}`) + 1;
  if (at === 0 && text.toString('latin1', 0, heading.length) !== heading) return [-1, ''];
  return [at, text.toString('utf8', at + heading.length, at + 1024).split(/\r?\n/, 1)[0] ?? ''];
}

/** The line, file and commit reached after this text. */
export function positionAfter(position: Position, text: Buffer): Position {
  const [[diffAt, paths], [commitAt, hash]] = [headingIn(text, 'diff --git '), headingIn(text, 'commit ')];
  let { line, file } = position;
  if (diffAt >= 0) file = / "?b\/(.+?)"?$/.exec(paths)?.[1];
  let isInHunk = diffAt < 0;
  for (let at = text.indexOf(10); at >= 0; at = text.indexOf(10, at + 1)) {
    line++;
    if (!file || at < diffAt) continue;
    // A diff may be only a part of a log. It ends with the first line that cannot be one of its own.
    const first = String.fromCharCode(text[at + 1] ?? 32);
    isInHunk ||= first === '@';
    if (isInHunk && !' +-@\\\r\n'.includes(first)) file = undefined;
  }
  const commit = commitAt < 0 ? undefined : /^[0-9a-f]{7,64}\b/.exec(hash)?.[0];
  return { line, file, commit: commit ?? position.commit };
}
