// The request body for each service. Message text can never add formatting, links or mentions.
import { stackName, type StackInfo } from '../aws/stack-names.ts';
import { fingerprint } from '../ledger/incident.ts';
import { severityOf } from '../ledger/severity.rules.ts';
import { isSecure } from '../net/web.ts';
import { defused, splitSteps, withStackFlags } from '../notify/message-text.ts';
import type { ChannelType } from '../policy/kinds.ts';
import type { Channel } from '../policy/policy.ts';
import { shorten } from '../util/text.ts';
import type { Message } from './bulletin.ts';
import type { QueueItem } from './channel-row.ts';

type PagerItem = Exclude<QueueItem, { kind: 'message' }>;

export interface Destination {
  channel: Channel;
  /** The value of the channel's secret. */
  secret: string;
  stack: StackInfo;
}

export type Post = [url: string, body: object];

export type ChannelService = {
  secret: { description: string; isValid(text: string): boolean };
  /** A proxy, a parked domain or a retired connector can answer 2xx too, so only the service's own word counts. */
  isTaken(status: number, text: string): boolean;
  /** For a 400: the fault is in this message, which is then dropped. After any other fault, it is kept. */
  blamesMessage(text: string): boolean;
} & (
  | { isPager: false; post(message: Message, to: Destination): Post }
  | { isPager: true; post(item: PagerItem, to: Destination): Post }
);

const MAX_TEAMS_LINES = 70;

/** Adds zero-width spaces, since clients turn URLs into links even in plain text, and Teams expands {{...}}. */
const inert = (text: string): string =>
  defused(text)
    .replaceAll('://', ':\u200b//')
    .replace(/\bwww\./gi, (start) => `${start}\u200b`)
    .replace(/\{(?=\{)/g, '{\u200b');

function partsOf({ title, text, steps }: Message, stack: StackInfo): [title: string, ...body: string[]] {
  const [first, rest] = splitSteps(steps.map((step) => step.replaceAll('`', '')));
  const lead = shorten(inert(first), 1000);
  const body = [
    lead,
    shorten(inert(withStackFlags(text, stack)), 2500),
    shorten(inert(rest), 1280 - lead.length),
    `Stack: ${stackName(stack.stage)} in ${stack.region}`,
  ];
  return [shorten(inert(title), 200), ...body.filter(Boolean)];
}

function slackBody(message: Message, stack: StackInfo): object {
  const [title, ...body] = partsOf(message, stack);
  const fitted = (text: string, maxLength: number): string =>
    shorten(text.replaceAll('&', '&amp;'), maxLength).replace(/&[amp]*(?=\.{3}$)/, '');
  const plain = (text: string, maxLength: number): object => ({
    type: 'plain_text',
    text: fitted(text, maxLength),
    emoji: false,
  });
  return {
    text: fitted(title, 300),
    mrkdwn: false,
    unfurl_links: false,
    unfurl_media: false,
    blocks: [
      { type: 'header', text: plain(title, 150) },
      ...body.map((text) => ({ type: 'section', text: plain(text, 3000) })),
    ],
  };
}

/** A TextBlock would obey Markdown, and a TextRun does not. */
function teamsBody(message: Message, stack: StackInfo): object {
  const [title, ...body] = partsOf(message, stack);
  const block = (run: object, spacing: string): object => ({
    type: 'RichTextBlock',
    spacing,
    inlines: [{ type: 'TextRun', ...run }],
  });
  const lines = body.flatMap((part) =>
    part
      .split('\n')
      .filter(Boolean)
      .slice(0, MAX_TEAMS_LINES)
      .map((text, index) => block({ text }, index === 0 ? 'Medium' : 'None')),
  );
  const content = {
    $schema: 'http://adaptivecards.io/schemas/adaptive-card.json',
    type: 'AdaptiveCard',
    version: '1.2',
    msteams: { width: 'Full' },
    body: [block({ text: title, weight: 'Bolder', size: 'Medium' }, 'None'), ...lines],
  };
  return {
    type: 'message',
    attachments: [{ contentType: 'application/vnd.microsoft.card.adaptive', contentUrl: null, content }],
  };
}

/** Telegram finds links, mentions and commands in any text but a preformatted block. */
function telegramBody(message: Message, stack: StackInfo, { chatId, topicId }: Channel): object {
  const text = partsOf(message, stack).join('\n\n');
  return {
    chat_id: chatId,
    message_thread_id: topicId,
    text,
    entities: [{ type: 'pre', offset: 0, length: text.length }],
    link_preview_options: { is_disabled: true },
  };
}

/** Triggering an acknowledged alert wakes nobody, so each rise in level gets its own dedup key. */
function pagerDutyBody(item: PagerItem, stack: StackInfo, routingKey: string): object {
  const source = stackName(stack.stage);
  const dedupKey = `${source}-${fingerprint(stack.notificationTopicArn + item.key)}-${item.turn}-${item.level}`;
  const common = { routing_key: routingKey, dedup_key: dedupKey };
  if (item.kind === 'resolve') return { ...common, event_action: 'resolve' };
  const [summary, ...body] = partsOf(item.message, stack);
  const severity = { info: 'info', high: 'error', critical: 'critical' }[severityOf(item.level)];
  const payload = {
    summary,
    source,
    severity,
    timestamp: new Date(item.at).toISOString(),
    custom_details: { details: body.join('\n\n') },
  };
  return { ...common, event_action: 'trigger', payload };
}

/** Only the start of an answer is kept, so it cannot be parsed. */
const SAYS_OK = /^\s*\{\s*"ok"\s*:\s*true\b/;

const WEBHOOK = {
  description: "a webhook's https address",
  isValid: (text: string) => URL.canParse(text) && isSecure(new URL(text)),
};

export const CHANNEL_SERVICES: Record<ChannelType, ChannelService> = {
  slack: {
    isPager: false,
    secret: WEBHOOK,
    isTaken: (status, text) => status === 200 && (text.trim() === 'ok' || SAYS_OK.test(text)),
    blamesMessage: (text) => /invalid_(payload|blocks)|no_text|too_(many|long)/.test(text),
    post: (message, { secret, stack }) => [secret, slackBody(message, stack)],
  },
  teams: {
    isPager: false,
    secret: WEBHOOK,
    // A workflow answers 202 and nothing more. A connector says 1, and gives its errors with 200 too.
    isTaken: (status, text) =>
      (status === 202 && !text.includes('<')) || (status === 200 && text.trim() === '1'),
    blamesMessage: (text) => /InvalidRequestContent|SchemaMismatch|payload/i.test(text),
    post: (message, { secret, stack }) => [secret, teamsBody(message, stack)],
  },
  telegram: {
    isPager: false,
    secret: { description: "a bot's token", isValid: (text) => /^(bot)?\d+:[\w-]+$/.test(text) },
    isTaken: (status, text) => status === 200 && SAYS_OK.test(text),
    blamesMessage: (text) => /too.long|entit(y|ies)|text is empty|UTF-8/i.test(text),
    post: (message, { channel, secret, stack }) => [
      new URL(`/bot${secret.replace(/^bot/, '')}/sendMessage`, channel.baseUrl ?? 'https://api.telegram.org')
        .href,
      telegramBody(message, stack, channel),
    ],
  },
  pagerDuty: {
    isPager: true,
    secret: { description: 'an integration key of 32 characters', isValid: (text) => /^\w{32}$/.test(text) },
    isTaken: (status, text) => status === 202 && /"status"\s*:\s*"success"/.test(text),
    blamesMessage: (text) =>
      /invalid event|event object is invalid/i.test(text) && !/routing.key/i.test(text),
    post: (item, { channel, secret, stack }) => [
      new URL('/v2/enqueue', channel.baseUrl ?? 'https://events.pagerduty.com').href,
      pagerDutyBody(item, stack, secret),
    ],
  },
};
