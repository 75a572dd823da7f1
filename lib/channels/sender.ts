import { readPlainSecret } from '../aws/plain-secret.ts';
import type { Secrets } from '../aws/secret-store.ts';
import type { StackInfo } from '../aws/stack-names.ts';
import type { Web } from '../net/web.ts';
import { describeChannel, type Channel } from '../policy/policy.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { SECOND } from '../util/time.ts';
import type { QueueItem } from './channel-row.ts';
import { SendError, type Sender } from './send-queue.ts';
import { CHANNEL_SERVICES, type Destination, type Post } from './services.ts';

/** The service's error text, unless it quotes any part of the secret. */
function complaint(text: string, secret: string): string {
  const rest = secret.replace(/^https?:\/\/[^/]*/, '').toLowerCase();
  // Short words in a URL, such as "workflows", are not secret.
  const tokens = rest.match(/[\w-]{14,}/g) ?? [rest];
  const pieces = tokens.flatMap((token) =>
    [...token.slice(0, -7).padEnd(1)].map((_, at) => token.slice(at, at + 8)),
  );
  const isSafe =
    text.trim() && !text.includes('<') && !pieces.some((piece) => text.toLowerCase().includes(piece));
  return isSafe ? `: ${plainText(text, 200)}` : '';
}

function postFor(item: QueueItem, to: Destination): Post {
  const service = CHANNEL_SERVICES[to.channel.type];
  if (service.isPager && item.kind !== 'message') return service.post(item, to);
  if (!service.isPager && item.kind === 'message') return service.post(item.message, to);
  throw new SendError(`${describeChannel(to.channel)} takes no ${item.kind}`, 'item');
}

/** Reads the channel's secret afresh each time, so that a corrected one needs no deploy. */
export async function openSender(
  channel: Channel,
  { secrets, web, stack }: { secrets: Secrets; web: Web; stack: StackInfo },
): Promise<Sender> {
  const secret = await readPlainSecret(secrets, channel.secret);
  const service = CHANNEL_SERVICES[channel.type];
  const { secret: expected } = service;
  if (!expected.isValid(secret)) {
    const { description } = expected;
    throw new Problem(
      'bad-secret',
      `The secret ${channel.secret} is not ${description}`,
      `Store ${description} in it.`,
    );
  }
  const name = describeChannel(channel);
  return async (item) => {
    const {
      status,
      text,
      retryAfterSeconds = 0,
    } = await web.post(...postFor(item, { channel, secret, stack })).catch((error: Error) => {
      throw new SendError(`Could not reach ${name} (${error.message})`, 'temporary');
    });
    if (service.isTaken(status, text)) return;
    const isTemporary = status >= 500 || status === 408 || status === 429;
    const isAboutItem = status === 413 || (status === 400 && service.blamesMessage(text));
    const unconfirmed = status < 300 ? ', but not with its word for a message that it has taken' : '';
    throw new SendError(
      `${name} answered ${status}${unconfirmed}${complaint(text, secret)}`,
      isTemporary ? 'temporary' : isAboutItem ? 'item' : 'permanent',
      retryAfterSeconds * SECOND,
    );
  };
}
