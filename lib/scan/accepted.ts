// What people have looked into and accepted for good. It hides no key that is known to be live.
import { existsSync, readFileSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import ignore, { type Ignore } from 'ignore';
import { codeOf } from '../net/error-code.ts';
import { decodeText } from '../util/decode-text.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import type { Place } from './sighting.ts';

export const ACCEPT_FILE = '.noon-scan-accept';

interface List {
  folder: string;
  /** A name that was copied from a report may have brackets, which a pattern would take for a class. */
  lines: Set<string>;
  patterns: Ignore;
  fingerprints: Set<string>;
}

function readList(folder: string): List {
  const path = join(folder, ACCEPT_FILE);
  try {
    const lines = decodeText(readFileSync(path))
      .split('\n')
      .map((line) => line.trim().replaceAll('\\', '/').replace(/^\.\//, '/'));
    const fingerprints = new Set(lines.flatMap((line) => /^sha256:\w+/.exec(line)?.[0] ?? []));
    return {
      folder,
      lines: new Set(lines),
      patterns: ignore({ ignorecase: false }).add(lines),
      fingerprints,
    };
  } catch (error) {
    const message = `Cannot read ${plainText(path)} (${codeOf(error)}), so nothing was scanned.`;
    throw new Problem('unreadable-file', message, 'Make it a text file with one name on each line.');
  }
}

export class Accepted {
  private readonly lists: List[];

  /** Each of these may have a list, whose names begin there. */
  constructor(folders: string[]) {
    this.lists = [...new Set(folders.map((folder) => resolve(folder)))]
      .filter((folder) => existsSync(join(folder, ACCEPT_FILE)))
      .map(readList);
  }

  /** By its file, or by the way to it through archives, as in `backup.zip!old.7z`. */
  hasPlace({ steps: [outer, ...inner] }: Place): boolean {
    return this.lists.some(({ folder, lines, patterns }) => {
      const file = relative(folder, outer.name).replaceAll(sep, '/');
      const names = [file, ...inner.map(({ name }) => name)];
      return names
        .map((_, index) => names.slice(0, index + 1).join('!'))
        .some((path) => lines.has(path) || (ignore.isPathValid(path) && patterns.ignores(path)));
    });
  }

  /** Not by a key's id, which may stand beside any key. */
  hasFingerprint(fingerprint: string): boolean {
    return this.lists.some(({ fingerprints }) => fingerprints.has(fingerprint));
  }
}
