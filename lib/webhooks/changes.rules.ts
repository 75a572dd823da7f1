// A webhook destination goes on getting orders after every key is gone. It is the one sign of misuse that Noon shows.
import { fingerprint } from '../ledger/incident.ts';
import type { Explained } from '../ledger/report.ts';
import type { KnownWebhook } from '../ledger/row-schema.ts';
import type { Webhook } from '../noon/webhooks.ts';
import { count, plainText } from '../util/text.ts';

/** Noon allows five. */
const MAX_KNOWN = 50;

/** An address may hold a token, so only its host is kept, and a hash that shows when the rest has changed. */
export function toKnown({ code, url, isActive }: Webhook): KnownWebhook {
  const host = URL.canParse(url) ? new URL(url).host : '';
  return {
    code: plainText(code, 80),
    host: plainText(host, 260) || 'an unreadable address',
    addressHash: fingerprint(`${code} ${url}`),
    isActive,
  };
}

/** Noon cannot delete a destination, so one that an answer leaves out is still known. */
export function mergedWebhooks(known: KnownWebhook[], seen: KnownWebhook[]): KnownWebhook[] {
  return [...new Map([...known, ...seen].map((one) => [one.code, one])).values()].slice(-MAX_KNOWN);
}

const describe = ({ host, isActive }: KnownWebhook): string => `${host}${isActive ? '' : ' (switched off)'}`;

function changeOf(before: KnownWebhook | undefined, now: KnownWebhook): string[] {
  if (!before) return [`${now.code} is new, and leads to ${describe(now)}`];
  if (before.addressHash !== now.addressHash) {
    const where = before.host === now.host ? 'another address at ' : '';
    return [`${now.code} led to ${describe(before)}, and now leads to ${where}${describe(now)}`];
  }
  return now.isActive && !before.isActive ? [`${now.code} was off, and is on again, to ${now.host}`] : [];
}

/** What to tell people of a project's destinations. `known` is undefined at the first sight. */
export function newsOfWebhooks(
  account: string,
  project: string,
  known: KnownWebhook[] | undefined,
  seen: KnownWebhook[],
): Explained | undefined {
  const listed = seen.slice(-MAX_KNOWN);
  if (!known) {
    if (listed.length === 0) return undefined;
    const all = listed.map((one) => `${one.code} to ${describe(one)}`).join('; ');
    return {
      account,
      outcome: 'noted',
      reason: `${project} has ${count(listed.length, 'webhook destination')}: ${all}. From now on, you hear of any that is added, pointed elsewhere or switched on again.`,
      cure: 'See that each is yours, since this is the first time that we have looked.',
    };
  }
  const changes = listed.flatMap((one) =>
    changeOf(
      known.find(({ code }) => code === one.code),
      one,
    ),
  );
  if (changes.length === 0) return undefined;
  return {
    account,
    outcome: 'noted',
    check: 'webhook-changed',
    reason: `The webhook destinations of ${project} have changed: ${changes.join('; ')}.`,
    cure: 'If that was not you, point it back or switch it off, as `noon-lockdown manual webhooks` shows: Noon cannot delete one, and no lockdown stops it. Someone has had a key or a login of this project, so then find out which, and lock that account.',
  };
}
