import type { Problem } from '../util/problem.ts';
import { Accepted } from './accepted.ts';
import type { Searcher } from './content.ts';
import { searchPaths } from './files.ts';
import { ScanResults } from './results.ts';

const PROGRESS_EVERY_MS = 100;

/** With `git` or `staged` the paths are repositories. Otherwise they are files, folders, or `-` for standard input. */
export async function search(
  paths: string[],
  { git, staged, strict }: { git?: boolean; staged?: boolean; strict?: boolean },
  showProgress: (text: string) => void,
): Promise<ScanResults> {
  const repositories = [];
  for (const path of git || staged ? paths : [])
    repositories.push(await (await import('./git.ts')).Git.open(path));
  const accepted = new Accepted(['.', ...paths, ...repositories.map(({ folder }) => folder)]);
  const results = new ScanResults(accepted, strict);
  let shownAt = 0;
  const searcher: Searcher = {
    sink: (place, sighting) => results.add(place, sighting),
    count(files, bytes) {
      results.files += files;
      results.bytes += bytes;
      if (Date.now() - shownAt < PROGRESS_EVERY_MS) return;
      shownAt = Date.now();
      showProgress(`${results.files} files, ${Math.round(results.bytes / 1e6)} MB`);
    },
  };
  if (git || staged) {
    const searchOne = git
      ? (await import('./git-history.ts')).searchHistory
      : (await import('./git-staged.ts')).searchStaged;
    for (const repository of repositories)
      await searchOne(repository, searcher, (problem: Problem) => (results.failure ??= problem), accepted);
  } else {
    await searchPaths(paths, {
      ...searcher,
      followReport: async (reader, place) =>
        (await import('./follow-report.ts')).followReport(reader, place, searcher),
    });
  }
  showProgress('');
  return results;
}
