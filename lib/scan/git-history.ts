// Every object is searched once, under its id. Paths and commits are looked up afterwards, for the few that held something.
import { SECOND } from '../util/time.ts';
import type { Searcher } from './content.ts';
import { objectSearch } from './git-objects.ts';
import { ignore, SUBMODULE_MODE, type Git, type OnFailure } from './git.ts';
import { identityOf, leftOut, placeOf, unread, type Place, type Sighting } from './sighting.ts';

interface Origin {
  path: string;
  commit?: string;
  committedAt?: number;
}

/** Past these, a finding is named by its object's id, and a file's further copies are left out. */
const MAX_WAITING = 200_000;
const MAX_PATHS = 100;

/** Where these blobs came into a path, the oldest first. A commit that git cannot read leaves some without. */
async function originsOf(git: Git, blobs: Set<string>, commits: string[]): Promise<[string, Origin][]> {
  const order = ['rev-list', '--stdin', '--date-order', '--reverse', '--timestamp'];
  const dated = (await git.list(order, '\n', commits, ignore)).map((line) => line.split(' '));
  const times = new Map(dated.map(([seconds, commit = '']) => [commit, Number(seconds) * SECOND]));
  const changes = [
    'diff-tree',
    '--stdin',
    '-r',
    '-c',
    '--root',
    '--raw',
    '--no-abbrev',
    '--no-renames',
    '-z',
  ];
  const [origins, paths] = [[] as [string, Origin][], new Map<string, Set<string>>()];
  let [commit, blob]: [string?, string?] = [];
  for await (const batch of git.fields(changes, '\0', times.size > 0 ? [...times.keys()] : commits, ignore)) {
    for (const field of batch) {
      if (blob === undefined) {
        if (field.startsWith(':')) blob = field.split(' ').at(-2);
        else commit = field;
        continue;
      }
      const known = blobs.has(blob) ? (paths.get(blob) ?? new Set<string>()) : undefined;
      if (known && !known.has(field) && known.size < MAX_PATHS) {
        paths.set(blob, known.add(field));
        origins.push([blob, { path: git.pathOf(field), commit, committedAt: times.get(commit ?? '') }]);
      }
      blob = undefined;
    }
  }
  return origins;
}

/** Says which parts of the history this clone does not have. */
async function noteGaps(git: Git, { sink }: Searcher): Promise<{ isPartial: boolean }> {
  const place = placeOf(git.folder);
  const [isShallow] = await git.list(['rev-parse', '--is-shallow-repository'], '\n');
  if (isShallow === 'true')
    sink(place, unread('the older history of a shallow clone, which `git fetch --unshallow` would bring'));
  const partial = ['config', '--get-regexp', '^(extensions\\.partialclone|remote\\..*\\.promisor)$'];
  const isPartial = (await git.list(partial, '\n', [], ignore)).some((line) => !line.endsWith(' false'));
  if (isPartial) sink(place, unread('what a partial clone has not fetched, so clone without --filter'));
  return { isPartial };
}

/** By blob. It also names the submodules, which have objects of their own. */
async function stagedPaths(git: Git, blobs: Set<string>, { sink }: Searcher): Promise<Map<string, string>> {
  const paths = new Map<string, string>();
  for await (const batch of git.fields(['ls-files', '--stage', '-z'], '\0', [], ignore)) {
    for (const entry of batch) {
      const [, mode, blob = '', path = ''] = /^(\d+) (\w+) \d\t([^]*)/.exec(entry) ?? [];
      if (blobs.has(blob)) paths.set(blob, git.pathOf(path));
      if (mode === SUBMODULE_MODE)
        sink(placeOf(git.pathOf(path)), leftOut('a submodule, which `scan --git` reads if you name it'));
    }
  }
  return paths;
}

export async function searchHistory(git: Git, searcher: Searcher, onFailure: OnFailure): Promise<void> {
  const waiting = new Map<string, [Place, Sighting][]>();
  const commits: string[] = [];
  let [blob, count]: [string | undefined, number] = [undefined, 0];
  const sink = (place: Place, sighting: Sighting): void => {
    if (blob === undefined || count++ >= MAX_WAITING) return searcher.sink(place, sighting);
    const held = waiting.get(blob) ?? [];
    held.push([place, sighting]);
    waiting.set(blob, held);
  };
  const search = objectSearch(git, { sink, count: searcher.count });
  for await (const object of git.objects(undefined, onFailure)) {
    const { id, type } = object;
    if (type === 'tree') continue;
    if (type === 'commit') commits.push(id);
    blob = type === 'commit' || type === 'tag' ? undefined : id;
    const name = git.pathOf(type === 'commit' ? '(message)' : `(${blob ? 'object' : 'tag'} ${id})`);
    await search(object, { ...placeOf(name), commit: type === 'commit' ? id : undefined });
  }
  // The list of all objects says nothing of one that has been lost.
  const everything = ['rev-list', '--objects', '--all', '--quiet'];
  if (!(await noteGaps(git, searcher)).isPartial) await git.list(everything, '\n', [], onFailure);

  const blobs = new Set(waiting.keys());
  const origins = blobs.size > 0 && commits.length > 0 ? await originsOf(git, blobs, commits) : [];
  for (const [id] of origins) blobs.delete(id);
  const staged = await stagedPaths(git, blobs, searcher);
  for (const id of blobs) origins.push([id, { path: staged.get(id) ?? git.pathOf(`(object ${id})`) }]);
  // A key that stays in a file through many changes is reported where it came in. Later versions may still add its id.
  const firstPlaces = new Map<string, Place>();
  for (const [id, { path, ...commit }] of origins) {
    for (const [{ steps }, sighting] of waiting.get(id) ?? []) {
      const [outer, ...inner] = steps;
      const same = [identityOf(sighting), path, ...inner.map(({ name }) => name)].join('\0');
      const first = firstPlaces.get(same);
      const place: Place = first ?? { ...commit, steps: [{ ...outer, name: path }, ...inner] };
      firstPlaces.set(same, place);
      if (!first || sighting.kind === 'key') searcher.sink(place, sighting);
    }
  }
}
