import { stackName } from '../aws/stack-names.ts';
import type { Notification } from '../aws/topics.ts';
import { countOutcomes, troubleFirst } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { levelOf, severityOf } from '../ledger/severity.rules.ts';
import { NO_LABELS, type LabelFinder } from '../util/account-label.ts';
import { takeBytes } from '../util/lists.ts';
import { shorten } from '../util/text.ts';
import { isoTime } from '../util/time.ts';
import { draft, type Draft } from './digest.ts';
import { bodyText, defused, splitSteps, withStackFlags, type StageAndRegion } from './message-text.ts';

type NotificationFormat = 'text' | 'json' | 'amazon-q';

// SNS takes 256 KiB with the attributes; the rest is for the title, the steps and the attributes.
const MAX_BODY_BYTES = 200 * 1024;
const MAX_CHAT_BYTES = 7500;
const MAX_ACCOUNT_ATTRIBUTES = 100;

function asText({ title, paragraphs, steps }: Draft, stack: StageAndRegion, isDigest: boolean): string {
  const body = bodyText(paragraphs, MAX_BODY_BYTES, stack);
  const [first, rest] = splitSteps(steps);
  // A digest puts all its steps first, since nobody would find them under thousands of lines.
  return [
    title,
    first,
    ...(isDigest ? [rest, body] : [body, rest]),
    `Stack: ${stackName(stack.stage)} in ${stack.region}`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

function asAmazonQ({ title, paragraphs, steps }: Draft, stack: StageAndRegion): string {
  const description = `\`\`\`\n${defused(bodyText(paragraphs, MAX_CHAT_BYTES - 500, stack))
    .replaceAll('`', "'")
    .slice(0, MAX_CHAT_BYTES)}\n\`\`\``;
  const nextSteps = steps.length > 0 ? steps.map((step) => shorten(defused(step), 350)) : undefined;
  const content = {
    textType: 'client-markdown',
    title: shorten(defused(title), 250),
    description,
    nextSteps,
  };
  return JSON.stringify({ version: '1.0', source: 'custom', content });
}

function asJson(
  { title, steps }: Draft,
  entries: Entry[],
  { stage, region }: StageAndRegion,
  labelOf: LabelFinder,
): string {
  const all = entries
    .toSorted((a, b) => troubleFirst(a.result, b.result))
    .map(({ at, action, incident, result }) => ({
      ...result,
      label: labelOf(result.account),
      ...('cure' in result && result.cure && { cure: withStackFlags(result.cure, { stage, region }) }),
      at: isoTime(at),
      action,
      incident,
    }));
  const results = takeBytes(all, MAX_BODY_BYTES);
  const counts = countOutcomes(entries.map(({ result }) => result));
  return JSON.stringify({
    version: 1,
    title,
    stage,
    region,
    counts,
    nextSteps: steps,
    results,
    omitted: all.length - results.length,
  });
}

function attributesOf(entries: Entry[]): Notification['attributes'] {
  const distinct = (pick: (entry: Entry) => string): string[] => [...new Set(entries.map(pick))];
  return {
    severity: severityOf(levelOf(entries)),
    action: distinct(({ action }) => action),
    outcome: distinct(({ result }) => result.outcome),
    account: distinct(({ result }) => result.account).slice(0, MAX_ACCOUNT_ATTRIBUTES),
  };
}

/** One message for any number of entries, within the limits of SNS and of the chosen format. */
export function toNotification(
  entries: Entry[],
  format: NotificationFormat,
  stack: StageAndRegion,
  labelOf = NO_LABELS,
): Notification {
  const drafted = draft(entries, labelOf);
  const message = { ...drafted, steps: drafted.steps.map((step) => withStackFlags(step, stack)) };
  const bodies = {
    text: (): string => asText(message, stack, entries.length > 1),
    json: (): string => asJson(message, entries, stack, labelOf),
    'amazon-q': (): string => asAmazonQ(message, stack),
  };
  // A subject is ASCII, so a label in another script is left to the body.
  const { title } = /\P{ASCII}/u.test(message.title) ? draft(entries, NO_LABELS) : message;
  const subject = shorten(`[noon-lockdown] ${title}`.replace(/[^\x20-\x7e]/g, '?'), 99);
  return { subject, body: bodies[format](), attributes: attributesOf(entries) };
}
