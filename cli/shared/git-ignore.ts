// A key file beside the policy would go into git with the next `git add .`.
import { appendFile, readFile, realpath } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, resolve } from 'node:path';
import { policyPath } from '../../lib/policy/path.ts';
import { Git, ignore } from '../../lib/scan/git.ts';
import { groupBy } from '../../lib/util/lists.ts';
import { listNames, plainText } from '../../lib/util/text.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { say, terminalLog } from './terminal.ts';

const patternOf = (name: string): string => `/${name.replace(/[\\*?[\] ]/g, '\\$&').replace(/[\r\n]/g, '?')}`;

/** People are told to keep the policy's folder in git, and may run `git init` there only later. */
async function isWithPolicy(folder: string): Promise<boolean> {
  const home = await realpath(dirname(resolve(policyPath()))).catch(() => undefined);
  const way = home === undefined ? '..' : relative(home, folder);
  return !/^\.\.($|[\\/])/.test(way) && !isAbsolute(way);
}

/** Gives those of the files that git has already. */
async function ignoreIn(folder: string, names: string[]): Promise<string[]> {
  const git = new Git(folder);
  const ask = (args: string[], separator = '\0'): Promise<string[]> => git.list(args, separator, [], ignore);
  const isInGit = (await ask(['rev-parse', '--is-inside-work-tree'], '\n'))[0] === 'true';
  if (!isInGit && !(await isWithPolicy(folder))) return [];

  const tracked = new Set(isInGit ? await ask(['ls-files', '-z']) : []);
  const addable = isInGit
    ? new Set(await ask(['ls-files', '-z', '--others', '--exclude-standard']))
    : undefined;
  const path = join(folder, '.gitignore');
  const text = await readFile(path, 'utf8').catch(() => '');
  const lines = new Set(text.split(/\r?\n/));
  const fresh = names
    .filter((name) => tracked.has(name) || (addable?.has(name) ?? true))
    .filter((name) => !lines.has(patternOf(name)));
  if (fresh.length > 0) {
    await appendFile(path, `${/[^\n]$/.test(text) ? '\n' : ''}${fresh.map(patternOf).join('\n')}\n`);
    say(`Added ${plainText(listNames(fresh))} to ${plainText(path)}, so that git leaves your key out.`);
  }
  return names.filter((name) => tracked.has(name)).map((name) => join(folder, name));
}

/** Has git ignore these key files. Gives what a person must still do, if git has one already or could not be told. */
export async function keepOutOfGit(paths: string[]): Promise<string[]> {
  const named = paths.filter((path) => path !== '-');
  const found = await Promise.all(named.map((path) => realpath(path).catch(() => undefined)));
  const files = found.filter((path) => path !== undefined);
  const todo: string[] = [];
  for (const [folder, inFolder] of groupBy(new Set(files), dirname)) {
    const ignoring = ignoreIn(
      folder,
      inFolder.map((path) => basename(path)),
    );
    const tracked = await tolerate(terminalLog, `write a .gitignore in ${plainText(folder)}`, ignoring);
    if (!tracked) todo.push(`Move ${plainText(listNames(inFolder))} out of git's reach.`);
    else if (tracked.length > 0)
      todo.push(
        `Git has ${plainText(listNames(tracked))} ALREADY. Take it out with \`git rm --cached\`. If it has been committed, the key has leaked: \`noon-lockdown scan --git --lock\`.`,
      );
  }
  return todo;
}

export async function warnUnlessOutOfGit(paths: string[]): Promise<void> {
  for (const todo of await keepOutOfGit(paths)) say(`WARNING: ${todo}`);
}
