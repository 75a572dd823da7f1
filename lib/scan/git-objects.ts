import { isPlain, searchContent, type Searcher } from './content.ts';
import { fileInFolder } from './files.ts';
import { ignore, type Git, type GitObject } from './git.ts';
import { unread, unseen, type Place } from './sighting.ts';

const LFS_POINTER = /^version https:\/\/git-lfs\.\S+\r?\noid sha256:(([0-9a-f]{2})([0-9a-f]{2})[0-9a-f]{60})/;
const MAX_POINTER_BYTES = 1024;

/** As Git LFS finds it: `lfs.storage` may move it, and counts from git's own folder. */
async function lfsStoreOf(git: Git): Promise<string> {
  const isAbsolute = (path: string): boolean => /^(\/|\w:)/.test(path);
  const [own = ''] = await git.list(['rev-parse', '--git-common-dir'], '\n');
  const [set] = await git.list(['config', '--null', '--path', 'lfs.storage'], '\0', [], ignore);
  const store = set || 'lfs';
  return `${isAbsolute(store) ? store : `${isAbsolute(own) ? own : git.pathOf(own)}/${store}`}/objects`;
}

/** Gives a function that searches one of the repository's objects, or for a pointer of Git LFS the file behind it. */
export function objectSearch(
  git: Git,
  searcher: Searcher,
): (object: GitObject, place: Place) => Promise<void> {
  let store: Promise<string> | undefined;
  return async ({ type, whole, source }, place) => {
    if (type === 'missing') return searcher.sink(place, unread('an object that git lacks or cannot unpack'));
    const pointer =
      whole && whole.length < MAX_POINTER_BYTES ? LFS_POINTER.exec(whole.toString('latin1')) : null;
    if (pointer) {
      const [, hash, first, second] = pointer;
      const stored = fileInFolder(`${first}/${second}/${hash}`, await (store ??= lfsStoreOf(git)));
      return stored
        ? searchContent({ place, source: stored }, searcher)
        : searcher.sink(place, unseen('a file in Git LFS, which `git lfs fetch --all` would bring'));
    }
    if (whole && isPlain(whole, place.steps[0].name)) return searcher.count(1, whole.length);
    return searchContent({ place, source }, searcher);
  };
}
