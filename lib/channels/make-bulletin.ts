import type { ConditionType } from '../ledger/condition-schema.ts';
import { fingerprint } from '../ledger/incident.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { concernsIn, levelOf, LEVELS, worstConcernIn } from '../ledger/severity.rules.ts';
import { draft } from '../notify/digest.ts';
import { bodyText, withStackFlags, type StageAndRegion } from '../notify/message-text.ts';
import { NO_LABELS, type LabelFinder } from '../util/account-label.ts';
import { groupBy, takeBytes } from '../util/lists.ts';
import { shorten } from '../util/text.ts';
import { causeOf, LASTING } from './alerts.rules.ts';
import { MAX_WAITING, type Bulletin, type IncidentUpdate, type Wait } from './bulletin.ts';

// Together these fit in Telegram's 4,096 characters, the smallest limit of any channel.
const MAX_TITLE = 200;
const MAX_TEXT = 2400;
const MAX_STEPS_BYTES = 1200;
/** A message with more incidents than this is treated as one incident, and pages once. */
const MAX_UPDATES = 5;
const MAX_RECOVERED = 1000;

/** Each sweep and heartbeat has a new incident id, so a lasting fault is keyed by its accounts and causes instead. */
function keyOf(entries: [Entry, ...Entry[]]): string {
  const faults = entries.filter((entry) => levelOf([entry]) !== 'info');
  if (faults.length === 0 || faults.some(({ action }) => action !== 'sweep' && action !== 'heartbeat'))
    return entries[0].incident.id;
  const causes = faults.map(({ result, condition }) => {
    const kind = 'code' in result ? result.code : result.outcome;
    return `${result.account} ${condition ? causeOf(condition) : kind}`;
  });
  return LASTING + fingerprint(causes.sort().join());
}

const isRecovery = ({ action, result }: Entry): boolean =>
  action === 'dismiss' || ['reissued', 'renewed', 'enrolled', 'unlocked', 'removed'].includes(result.outcome);

const isOver = ({ action, result }: Entry): boolean =>
  result.outcome === 'restarted' || (action === 'notify' && result.outcome === 'healthy');

/** The row that will show a condition's end. Undefined for a name that has none, such as a mistyped account's. */
export type RowFinder = (account: string, type: ConditionType) => Pick<Wait, 'name' | 'row'> | undefined;

function waitsIn(entry: Entry, findRow: RowFinder): Wait[] {
  const waits = concernsIn(entry).flatMap(({ opens, level }): Wait[] => {
    const id = opens === 'own' ? entry.condition : opens && { type: opens };
    const row = id && findRow(entry.result.account, id.type);
    return row ? [{ ...id, ...row, at: entry.at, level }] : [];
  });
  // The worst concern comes first.
  return [...groupBy(waits, causeOf).values()].map(([worst]) => worst);
}

function updateOf(entries: [Entry, ...Entry[]], findRow: RowFinder, labelOf: LabelFinder): IncidentUpdate {
  const rank = ({ level }: Wait): number => LEVELS.indexOf(level);
  const waits = entries.flatMap((entry) => waitsIn(entry, findRow)).sort((a, b) => rank(b) - rank(a));
  // One of each cause comes first, so that a fleet's alert knows them all.
  const firsts = [...groupBy(waits, causeOf).values()].map(([first]) => first);
  const isByTrigger = entries.every(
    ({ action, incident }) => (action === 'lockdown' || action === 'reissue') && !incident.byPerson,
  );
  return {
    key: keyOf(entries),
    title: shorten(draft(entries, labelOf).title, MAX_TITLE),
    level: levelOf(entries),
    at: (waits.length > 0 ? waits : entries).reduce((first, { at }) => Math.min(first, at), Infinity),
    waiting: [...new Set([...firsts, ...waits])].slice(0, MAX_WAITING),
    isFleet: waits.length > MAX_WAITING || undefined,
    isOver: entries.every(isOver) || undefined,
    storm: isByTrigger ? worstConcernIn(entries)?.name : undefined,
  };
}

export function toBulletin(
  entries: [Entry, ...Entry[]],
  stack: StageAndRegion,
  findRow: RowFinder,
  labelOf = NO_LABELS,
): Bulletin {
  const { title, paragraphs, steps } = draft(entries, labelOf);
  const groups = [...groupBy(entries, ({ incident }) => incident.id).values()];
  const shortened = paragraphs.map((paragraph) => shorten(paragraph, MAX_TEXT / 2));
  return {
    id: fingerprint(entries.map(({ id, result }) => id + result.outcome).join()),
    message: {
      title: shorten(title, MAX_TITLE),
      text: bodyText(shortened, MAX_TEXT - 250, stack),
      steps: takeBytes(
        steps.map((step) => withStackFlags(step, stack)),
        MAX_STEPS_BYTES,
      ),
    },
    updates: (groups.length > MAX_UPDATES ? [entries] : groups).map((group) =>
      updateOf(group, findRow, labelOf),
    ),
    recovered: entries
      .filter(isRecovery)
      .slice(0, MAX_RECOVERED)
      .map(({ result }) => result.account),
  };
}
