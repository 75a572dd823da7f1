import { countOutcomes, surpriseIn, type Result } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { isAtLeast, levelOf, LEVELS } from '../ledger/severity.rules.ts';
import type { LabelFinder } from '../util/account-label.ts';
import { groupBy } from '../util/lists.ts';
import { count } from '../util/text.ts';
import { readableTime } from '../util/time.ts';
import { requestIdLine, wordingOf } from './wording.ts';

export interface Draft {
  title: string;
  /** Most important first, so that a format with little room can cut from the end. */
  paragraphs: string[];
  steps: string[];
}

const MAX_INCIDENTS = 5;
const MAX_IN_FULL = 10;
const MAX_STEPS = 8;

function describeCause({ incident, at }: Entry): string {
  const { source, firedAt, reason, requestedBy, id } = incident;
  return [
    `Fired by: ${source}${firedAt ? ` at ${readableTime(firedAt)}` : ''}`,
    ...(requestedBy ? [`Asked by: ${requestedBy}`] : []),
    ...(reason ? [`Reason: ${reason}`] : []),
    `Incident: ${id}`,
    `As of: ${readableTime(at)}`,
  ].join('\n');
}

function single(entry: Entry, labelOf: LabelFinder): Draft {
  const { headline, facts, steps } = wordingOf(entry, labelOf(entry.result.account));
  return {
    title: headline,
    paragraphs: [facts.join('\n'), [describeCause(entry), ...requestIdLine(entry.result)].join('\n')],
    steps,
  };
}

/** Facts that all the entries share are stated once. Each entry then lists only its own. */
function section(
  entries: [Entry, ...Entry[]],
  labelOf: LabelFinder,
): { paragraphs: string[]; steps: string[] } {
  const wordings = entries.map((entry) => wordingOf(entry, labelOf(entry.result.account)));
  const [first] = wordings;
  const shared =
    entries.length > 1
      ? (first?.facts ?? []).filter((fact) => wordings.every(({ facts }) => facts.includes(fact)))
      : [];
  const lines = wordings.map(({ headline, facts }) =>
    `- ${headline}. ${facts.filter((fact) => !shared.includes(fact)).join(' ')}`.trimEnd(),
  );
  const heading = [`${entries[0].result.outcome.toUpperCase()} (${entries.length})`, ...shared].join('\n');
  const general = (step: string, account: string): string =>
    entries.length > 1
      ? step
          .replace(/pull --secret \S+/, 'pull --secret SECRET')
          .replaceAll(` ${account}\``, ' ACCOUNT`')
          .replaceAll(` ${account} --`, ' ACCOUNT --')
      : step;
  const steps = wordings
    .slice(0, MAX_IN_FULL)
    .flatMap((wording, index) =>
      wording.steps.map((step) => general(step, entries[index]?.result.account ?? '')),
    );
  return { paragraphs: [heading, ...lines], steps };
}

const WORK = {
  sweep: 'Sweep',
  lockdown: 'Lockdown',
  reissue: 'Re-issue',
  renew: 'Renewal',
  enroll: 'Enrolment',
};

function workOf(entries: Entry[]): string {
  const [first] = entries;
  if (entries.every(({ result }) => result.outcome === 'would-revoke'))
    return first && 'dryRun' in first.result && first.result.dryRun ? 'Dry run' : 'Observed';
  return (
    Object.entries(WORK).find(([action]) => entries.some((entry) => entry.action === action))?.[1] ?? 'Report'
  );
}

/** "300 contained" alone would hide the one account that needs a person. */
export function tallyOf(results: Result[], counts = countOutcomes(results)): string {
  const flagOf = (result: Result): string | undefined => {
    if (result.responder === 'locked-out') return 'with the responder LOCKED OUT';
    if (result.outcome !== 'contained') return undefined;
    return result.doubt ? 'that may NOT be locked' : surpriseIn(result) && `with ${surpriseIn(result)}`;
  };
  const flagged = [...groupBy(results, flagOf)].flatMap(([flag, some]) =>
    flag ? `${some.length} ${flag}` : [],
  );
  return [...Object.entries(counts).map(([outcome, total]) => `${total} ${outcome}`), ...flagged].join(', ');
}

function digest(entries: Entry[], labelOf: LabelFinder): Draft {
  const ranks = new Map(entries.map((entry) => [entry, LEVELS.indexOf(levelOf([entry]))]));
  const ordered = entries.toSorted((a, b) => (ranks.get(b) ?? 0) - (ranks.get(a) ?? 0));
  // A day's routine work comes from many sweeps, whose ids say nothing.
  const causeOf = ({ action, incident }: Entry): string =>
    action === 'sweep' ? incident.source : incident.id;
  const causes = [...groupBy(entries, causeOf).values()];
  const sections = [...groupBy(ordered, ({ result }) => result.outcome).values()].map((alike) =>
    section(alike, labelOf),
  );
  const attention = isAtLeast(levelOf(entries), 'critical') ? ' NEEDS ATTENTION' : '';
  const ledger = entries.some(({ result }) => result.ledger) ? ', ledger DOWN' : '';
  return {
    title: `${workOf(entries)}${attention}${ledger}: ${tallyOf(ordered.map(({ result }) => result))}`,
    paragraphs: [
      ...causes.slice(0, MAX_INCIDENTS).map(([entry]) => describeCause(entry)),
      ...(causes.length > MAX_INCIDENTS
        ? [`And ${count(causes.length - MAX_INCIDENTS, 'more incident')}.`]
        : []),
      ...sections.flatMap(({ paragraphs }) => paragraphs),
    ],
    steps: [
      ...[...new Set(sections.flatMap(({ steps }) => steps))].slice(0, MAX_STEPS),
      'See every account with `noon-lockdown status`.',
    ],
  };
}

export function draft(entries: Entry[], labelOf: LabelFinder): Draft {
  return entries.length === 1 && entries[0] ? single(entries[0], labelOf) : digest(entries, labelOf);
}
