import { fingerprint } from '../core/incident.ts';
import { groupBy, takeBytes } from '../core/lists.ts';
import type { Entry } from '../core/row-schema.ts';
import { shorten } from '../core/text.ts';
import { draft } from '../notify/digest.ts';
import { bodyText, withStackFlags, type StageAndRegion } from '../notify/message-text.ts';
import { levelOf, levelOfEntry } from '../notify/severity.ts';
import { MAX_WAITING, type Bulletin, type IncidentUpdate } from './bulletin.ts';

// Together these fit in Telegram's 4,096 characters, the smallest limit of any channel.
const MAX_TITLE = 200;
const MAX_TEXT = 2400;
const MAX_STEPS_BYTES = 1200;
/** A message with more incidents than this is treated as one incident, and pages once. */
const MAX_UPDATES = 5;
const MAX_RECOVERED = 1000;

/** Each sweep and heartbeat has a new incident id, so a lasting fault is keyed by its accounts and codes instead. */
function keyOf(entries: [Entry, ...Entry[]]): string {
  const faults = entries.filter((entry) => levelOfEntry(entry) !== 'info');
  if (faults.length === 0 || faults.some(({ action }) => action !== 'sweep' && action !== 'heartbeat'))
    return entries[0].incident.id;
  const causes = faults.map(
    ({ result }) => `${result.account} ${'code' in result ? result.code : result.outcome}`,
  );
  return `routine:${fingerprint(causes.sort().join())}`;
}

const isRecovery = ({ action, result }: Entry): boolean =>
  (action === 'reissue' && result.outcome === 'reissued') ||
  ['enrolled', 'unlocked', 'removed'].includes(result.outcome);

function awaitsRecovery({ action, result }: Entry): boolean {
  const isDown = ['contained', 'failed', 'held'].includes(result.outcome);
  return result.outcome === 'contested' || (isDown && (action === 'lockdown' || action === 'reissue'));
}

/** The stored name of an account's row. Returns undefined for a name that is not in the policy. */
type StoredNameOf = (name: string) => string | undefined;

function updateOf(entries: [Entry, ...Entry[]], storedNameOf: StoredNameOf): IncidentUpdate {
  const down = entries.filter((entry) => awaitsRecovery(entry) && storedNameOf(entry.result.account));
  return {
    key: keyOf(entries),
    title: shorten(draft(entries).title, MAX_TITLE),
    level: levelOf(entries),
    at: (down.length > 0 ? down : entries).reduce((first, { at }) => Math.min(first, at), Infinity),
    waiting: down.slice(0, MAX_WAITING).map(({ result: { account: name }, at }) => ({
      name,
      row: storedNameOf(name) === name ? undefined : storedNameOf(name),
      at,
    })),
    isFleet: down.length > MAX_WAITING || undefined,
    isOver: entries.every(({ result }) => result.outcome === 'restarted') || undefined,
  };
}

export function toBulletin(
  entries: [Entry, ...Entry[]],
  stack: StageAndRegion,
  storedNameOf: StoredNameOf,
): Bulletin {
  const { title, paragraphs, steps } = draft(entries);
  const groups = [...groupBy(entries, ({ incident }) => incident.id).values()];
  const shortened = paragraphs.map((paragraph) => shorten(paragraph, MAX_TEXT / 2));
  return {
    id: fingerprint(entries.map(({ id, result }) => id + result.outcome).join()),
    message: {
      title: shorten(title, MAX_TITLE),
      text: bodyText(shortened, MAX_TEXT - 100),
      steps: takeBytes(
        steps.map((step) => withStackFlags(step, stack)),
        MAX_STEPS_BYTES,
      ),
    },
    matters: (groups.length > MAX_UPDATES ? [entries] : groups).map((group) => updateOf(group, storedNameOf)),
    recovered: entries
      .filter(isRecovery)
      .slice(0, MAX_RECOVERED)
      .map(({ result }) => result.account),
  };
}
