// Text helpers shared by the topic's formats and the channels.
import type { StackInfo } from '../aws/stack-names.ts';
import { takeBytes } from '../util/lists.ts';

export type StageAndRegion = Pick<StackInfo, 'stage' | 'region'>;

/** Completes commands, so that they work whatever the reader's defaults are. It skips those that are complete. */
export function withStackFlags(
  text: string,
  { stage, region, profile }: StageAndRegion & { profile?: string },
): string {
  return text.replace(
    /`(noon-lockdown (?!revoke-all|init|check|manual)|aws )[^`]*(?=`)/g,
    (command, program) => {
      if (command.includes(' --region ')) return command;
      return `${command}${program === 'aws ' ? '' : ` --stage ${stage}`} --region ${region}${profile ? ` --profile ${profile}` : ''}`;
    },
  );
}

/** The one thing to do, which leads a message, and the numbered rest. Either may be empty. */
export function splitSteps([first, ...rest]: string[]): [first: string, rest: string] {
  const numbered = rest.map((step, index) => `${index + 2}. ${step}`);
  return [
    first ? `What to do: ${first}` : '',
    rest.length > 0 ? ['More to do:', ...numbered].join('\n') : '',
  ];
}

export function bodyText(paragraphs: string[], maxBytes: number, stack: StageAndRegion): string {
  const shown = takeBytes(
    paragraphs.map((paragraph) => withStackFlags(paragraph, stack)),
    maxBytes,
  );
  const cut = paragraphs.length - shown.length;
  const rest = `${cut} more lines did not fit; \`noon-lockdown history\` has them all.`;
  const all = cut > 0 ? [...shown, withStackFlags(rest, stack)] : shown;
  return all
    .map((paragraph, index) => (index > 0 && !paragraph.startsWith('- ') ? `\n${paragraph}` : paragraph))
    .join('\n');
}

/** Slack and Teams obey <...> and @names even in a code block, and a backtick would end the block. */
export function defused(text: string): string {
  return text
    .replaceAll('<', '\u2039')
    .replaceAll('>', '\u203a')
    .replace(/(?<![\w.])@/g, '@\u200b');
}
