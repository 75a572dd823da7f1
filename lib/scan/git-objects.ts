import { isPlain, searchContent, type Searcher } from './content.ts';
import { fileInFolder } from './files.ts';
import type { Git, GitObject } from './git.ts';
import { unread, type Place } from './sighting.ts';

const LFS_POINTER = /^version https:\/\/git-lfs\.\S+\r?\noid sha256:(([0-9a-f]{2})([0-9a-f]{2})[0-9a-f]{60})/;
const MAX_POINTER_BYTES = 1024;

/** Gives a function that searches one of the repository's objects, or for a pointer of Git LFS the file behind it. */
export async function objectSearch(
  git: Git,
  searcher: Searcher,
): Promise<(object: GitObject, place: Place) => Promise<void>> {
  const [store = ''] = await git.list(['rev-parse', '--git-common-dir'], '\n');
  const storePath = /^(\/|\w:)/.test(store) ? store : git.pathOf(store);
  return async ({ type, whole, source }, place) => {
    if (type === 'missing') return searcher.sink(place, unread('an object that git lacks or cannot unpack'));
    const pointer =
      whole && whole.length < MAX_POINTER_BYTES ? LFS_POINTER.exec(whole.toString('latin1')) : null;
    if (pointer) {
      const [, hash, first, second] = pointer;
      const stored = fileInFolder(`lfs/objects/${first}/${second}/${hash}`, storePath);
      return stored
        ? searchContent({ place, source: stored }, searcher)
        : searcher.sink(place, unread('a file in Git LFS, which `git lfs fetch --all` would bring'));
    }
    if (whole && isPlain(whole, place.steps[0].name)) return searcher.count(1, whole.length);
    return searchContent({ place, source }, searcher);
  };
}
