import { readPlainSecret } from '../core/plain-secret.ts';
import { Problem } from '../core/problem.ts';
import type { StackInfo } from '../core/stack-names.ts';
import type { Secrets } from '../core/stores.ts';
import { plainText } from '../core/text.ts';
import { SECOND } from '../core/time.ts';
import { isSecure, type Web } from '../net/web.ts';
import { describeChannel, type Channel } from '../policy/policy.ts';
import type { Letter } from './channel-row.ts';
import { pagerDutyForm, slackForm, teamsForm, telegramForm } from './formats.ts';
import { Undelivered, type Courier } from './send-queue.ts';

const isWebhook = (text: string): boolean => URL.canParse(text) && isSecure(new URL(text));

const WEBHOOK = { what: "a webhook's https address", isRight: isWebhook };
const SECRETS = {
  slack: WEBHOOK,
  teams: WEBHOOK,
  telegram: { what: "a bot's token", isRight: (text: string) => /^(bot)?\d+:[\w-]+$/.test(text) },
  pagerDuty: {
    what: 'an integration key of 32 characters',
    isRight: (text: string) => /^\w{32}$/.test(text),
  },
};

/** The service's own words, unless they quote any of the secret. */
function complaint(text: string, secret: string): string {
  const rest = secret.replace(/^https?:\/\/[^/]*/, '').toLowerCase();
  // The short words of an address, such as "workflows", are no secret.
  const tokens = rest.match(/[\w-]{14,}/g) ?? [rest];
  const pieces = tokens.flatMap((token) =>
    [...token.slice(0, -7).padEnd(1)].map((_, at) => token.slice(at, at + 8)),
  );
  const isSafe =
    text.trim() && !text.includes('<') && !pieces.some((piece) => text.toLowerCase().includes(piece));
  return isSafe ? `: ${plainText(text, 200)}` : '';
}

function requestFor(channel: Channel, secret: string, letter: Letter, stack: StackInfo): [string, object] {
  const { type, chatId, baseUrl } = channel;
  if (letter.kind !== 'message')
    return [
      new URL('/v2/enqueue', baseUrl ?? 'https://events.pagerduty.com').href,
      pagerDutyForm(letter, stack, secret),
    ];
  if (type === 'telegram')
    return [
      new URL(`/bot${secret.replace(/^bot/, '')}/sendMessage`, baseUrl ?? 'https://api.telegram.org').href,
      telegramForm(letter.message, stack, chatId),
    ];
  return [secret, (type === 'slack' ? slackForm : teamsForm)(letter.message, stack)];
}

/** Reads the channel's secret afresh each time, so that a corrected one needs no deploy. */
export async function openCourier(
  channel: Channel,
  { secrets, web, stack }: { secrets: Secrets; web: Web; stack: StackInfo },
): Promise<Courier> {
  const secret = await readPlainSecret(secrets, channel.secret);
  const { what, isRight } = SECRETS[channel.type];
  if (!isRight(secret))
    throw new Problem('bad-secret', `The secret ${channel.secret} is not ${what}`, `Store ${what} in it.`);
  const name = describeChannel(channel);
  return async (letter) => {
    const {
      status,
      text,
      retryAfterSeconds = 0,
    } = await web.post(...requestFor(channel, secret, letter, stack)).catch((error: Error) => {
      throw new Undelivered(`Could not reach ${name} (${error.message})`, 'passing');
    });
    if (status >= 200 && status < 300) return;
    const isPassing = status >= 500 || status === 408 || status === 429;
    const isAboutSetUp =
      /routing key|chat not found|upgraded|rights|not ?enabled|invalid_token|no_(service|team)/i.test(text);
    const isLetter = (status === 400 || status === 413) && !isAboutSetUp;
    throw new Undelivered(
      `${name} answered ${status}${complaint(text, secret)}`,
      isPassing ? 'passing' : isLetter ? 'letter' : 'lasting',
      retryAfterSeconds * SECOND,
    );
  };
}
