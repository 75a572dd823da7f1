// Text helpers shared by the topic's formats and the channels.
import { takeBytes } from '../core/lists.ts';
import type { StackInfo } from '../core/stack-names.ts';

export type StageAndRegion = Pick<StackInfo, 'stage' | 'region'>;

/** Adds --stage and --region to commands, so that they work whatever the reader's defaults are. */
export function withStackFlags(text: string, { stage, region }: StageAndRegion): string {
  return text.replace(
    /`(noon-lockdown (?!revoke-all|init|check)[^`]*)`/g,
    `\`$1 --stage ${stage} --region ${region}\``,
  );
}

export function bodyText(paragraphs: string[], maxBytes: number): string {
  const shown = takeBytes(paragraphs, maxBytes);
  const cut = paragraphs.length - shown.length;
  const all =
    cut > 0 ? [...shown, `${cut} more lines did not fit; \`noon-lockdown history\` has them all.`] : shown;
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
