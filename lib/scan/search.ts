import type { Problem } from '../core/problem.ts';
import type { Searcher } from './content.ts';
import { searchPaths } from './files.ts';
import { ScanResults } from './results.ts';

const PROGRESS_EVERY_MS = 100;

/** With `git` or `staged` the paths are repositories. Otherwise they are files, folders, or `-` for standard input. */
export async function search(
  paths: string[],
  { git, staged }: { git?: boolean; staged?: boolean },
  showProgress: (text: string) => void,
): Promise<ScanResults> {
  const results = new ScanResults();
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
    const { Git } = await import('./git.ts');
    const searchOne = git
      ? (await import('./git-history.ts')).searchHistory
      : (await import('./git-staged.ts')).searchStaged;
    const repositories = [];
    for (const path of paths) repositories.push(await Git.open(path));
    for (const repository of repositories)
      await searchOne(repository, searcher, (problem: Problem) => (results.failure ??= problem));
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
