// What the next commit would hold, read from git's index and not from the working files.
import { KEY_ID_PREFIX } from '../key-files/key-traces.ts';
import type { Accepted } from './accepted.ts';
import type { Searcher } from './content.ts';
import { objectSearch } from './git-objects.ts';
import { ignore, SUBMODULE_MODE, type Git, type OnFailure } from './git.ts';
import { mayBeNoonsUnless } from './other-keys.ts';
import { placeOf, type Place, type Sighting } from './sighting.ts';
import { GUESSED, cluesIn, type Clues } from './text/clues.ts';

const MAX_ID_FILES = 20;
const KEY_ID = `${KEY_ID_PREFIX}[A-Za-z0-9]{32}`;
const NAMES = `${KEY_ID}|PRJ[0-9]+`;

/** The ids and projects in other files: staged or committed ones first, then the rest, such as an ignored `.env`. */
async function cluesElsewhere(git: Git, staged: string[]): Promise<Clues> {
  const found: string[] = [];
  // Exit code 1 only says that nothing matched.
  const grep = (args: string[]): Promise<string[]> =>
    git.list(
      ['--literal-pathspecs', 'grep', '--no-color', '--no-recurse-submodules', '-a', '-E', ...args],
      args.includes('-z') ? '\0' : '\n',
      [],
      ignore,
    );
  for (const where of [['--cached'], ['--untracked', '--no-exclude-standard']]) {
    const files = await grep([...where, '-l', '-z', '-e', KEY_ID]);
    const isStaged = (file: string): number => Number(staged.includes(file));
    for (const file of files.sort((a, b) => isStaged(b) - isStaged(a)).slice(0, MAX_ID_FILES))
      found.push(...(await grep([...where, '-o', '-h', '-e', NAMES, '--', file])).slice(0, 100));
  }
  return { ...cluesIn({ before: '', after: found.join(' '), sign: '', isJoined: false }), ...GUESSED };
}

export async function searchStaged(
  git: Git,
  searcher: Searcher,
  onFailure: OnFailure,
  accepted: Accepted,
): Promise<void> {
  const fields = await git.list(
    ['diff', '--cached', '--raw', '--no-abbrev', '--no-renames', '--no-color', '-z'],
    '\0',
  );
  const files = fields.flatMap((field, index) => {
    const [, mode, , blob = ''] = field.split(' ');
    // Deleted and unmerged files have no blob, and a submodule is a commit.
    return index % 2 === 0 && /[^0]/.test(blob) && mode !== SUBMODULE_MODE
      ? { blob, path: fields[index + 1] ?? '' }
      : [];
  });
  const bare: [Place, Extract<Sighting, { kind: 'key' }>][] = [];
  const mayBeNoons = mayBeNoonsUnless(accepted);
  const sink = (place: Place, sighting: Sighting): void => {
    if (sighting.kind === 'key' && !sighting.clues?.keyIds.length && mayBeNoons(sighting.key, place))
      bare.push([place, sighting]);
    else searcher.sink(place, sighting);
  };
  const search = objectSearch(git, { sink, count: searcher.count });
  let index = 0;
  for await (const object of git.objects(
    files.map(({ blob }) => blob),
    onFailure,
  ))
    await search(object, placeOf(git.pathOf(files[index++]?.path ?? '')));
  if (bare.length === 0) return;
  const clues = await cluesElsewhere(
    git,
    files.map(({ path }) => path),
  );
  for (const [place, sighting] of bare) searcher.sink(place, { ...sighting, clues });
}
