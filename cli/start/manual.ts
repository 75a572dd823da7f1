import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Problem } from '../../lib/util/problem.ts';
import { plainText, suggestion } from '../../lib/util/text.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { packageRoot } from '../shared/package-root.ts';
import { printColumns } from '../shared/tables.ts';
import { EXIT, print, printJson } from '../shared/terminal.ts';

const flags = defineFlags((command) => command.argument('[page]', 'by default, it lists them'));

/** A terminal cannot follow a link, so each says where it leads. */
function withoutLinks(text: string): string {
  return text.replace(/\[([^\]]+)\]\(([^)#]*)[^)]*\)/g, (_link, words: string, target: string) => {
    if (target.startsWith('../')) return `${words} (${join(packageRoot(), target.slice(3))})`;
    return target ? `${words} (${target.replace(/^([\w-]+)\.md$/, 'manual $1')})` : words;
  });
}

async function manual(page: string | undefined, { json }: OptionsOf<typeof flags>): Promise<number> {
  const folder = join(packageRoot(), 'docs');
  const pages = (await readdir(folder)).flatMap((file) => /^(.*)\.md$/.exec(file)?.[1] ?? []);
  const textOf = (name: string): Promise<string> => readFile(join(folder, `${name}.md`), 'utf8');
  if (page === undefined) {
    const titled = await Promise.all(
      pages.map(async (name) => ({ page: name, title: /^# (.*)/.exec(await textOf(name))?.[1] ?? '' })),
    );
    if (json) printJson({ folder, pages: titled });
    else {
      await printColumns(['PAGE', 'ABOUT'], titled.map(Object.values<string>));
      print(`\nRead one with \`noon-lockdown manual setup\`, or open them in ${folder}`);
    }
    return EXIT.ok;
  }
  if (!pages.includes(page)) {
    const message = `The manual has no page "${plainText(page, 40)}".${suggestion(page, pages)}`;
    throw new Problem('bad-usage', message, '`noon-lockdown manual` lists them.');
  }
  if (json) printJson({ page, text: await textOf(page) });
  else print(withoutLinks(await textOf(page)).trimEnd());
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'read a page of the manual',
  flags,
  examples: ['manual', 'manual on-call'],
  isLocal: true,
  run: manual,
});
