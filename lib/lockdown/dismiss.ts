import { randomUUID } from 'node:crypto';
import type { Incident } from '../ledger/incident.ts';
import type { Entry, Row } from '../ledger/row-schema.ts';
import { withEntry, withSignsDismissed } from '../ledger/transitions/messages.ts';
import { recordDecision } from '../ledger/update.ts';
import type { Run } from '../run/run.ts';

/** A person has dealt with the signs of an intruder in `row`. It changes no key and no lock, so it needs no lease. */
export async function dismiss(run: Run, row: Row, incident: Incident): Promise<Entry> {
  const [id, at] = [randomUUID(), run.clock.now()];
  const { entry } = await recordDecision(run.ledger, row, (current) => {
    const signs = row.signs?.map(({ what }) => `${what}.`).join(' ');
    const reason = signs ? `Dismissed: ${signs}` : 'The ledger has no sign of an intruder for it.';
    const result = { account: current.name, outcome: 'tidied', reason } as const;
    const made: Entry = { id, at, action: 'dismiss', incident, result };
    return { entry: made, row: withEntry(withSignsDismissed(current, at, row.signs ?? []), made) };
  });
  return entry;
}
