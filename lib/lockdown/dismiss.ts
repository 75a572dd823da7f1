import type { Condition } from '../ledger/condition-schema.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Incident } from '../ledger/incident.ts';
import type { Entry, Row } from '../ledger/row-schema.ts';
import { conditionsOfType, isCoveredBy, withoutConditions } from '../ledger/transitions/conditions.ts';
import { withEntry } from '../ledger/transitions/messages.ts';
import { recordDecision } from '../ledger/update.ts';
import type { Run } from '../run/run.ts';

/** A person has dealt with the signs of an intruder in `row`. It changes no key and no lock, so it needs no lease. */
export async function dismiss(run: Run, row: Row, incident: Incident): Promise<Entry> {
  const signs = conditionsOfType(row, 'intruder-sign');
  const reason =
    signs.length > 0
      ? `Dismissed: ${signs.map(({ subject }) => `${subject}.`).join(' ')}`
      : 'The ledger has no sign of an intruder for it.';
  const made = makeEntry(
    run,
    { action: 'dismiss', incident },
    { account: row.name, outcome: 'tidied', reason },
  );
  // A laptop's clock may be behind, and a page ends only with a dismissal that is later than its sign.
  const entry = { ...made, at: Math.max(made.at, ...signs.map(({ since }) => since)) };

  // A sign that has come since the person looked stays.
  const wasSeen = (one: Condition): boolean =>
    signs.some((sign) => isCoveredBy(sign, one) && sign.since === one.since);
  await recordDecision(run.ledger, row, (current) => ({
    entry,
    row: withEntry(withoutConditions(current, wasSeen), entry),
  }));
  return entry;
}
