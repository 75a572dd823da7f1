import type { Facts } from '../ledger/facts.rules.ts';
import type { KnownKey } from '../ledger/row-schema.ts';
import { servicesOf } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { restartNoteId, serviceRowName, serviceRowSchema } from './service-row.ts';

/** Adds the services that have restarted with each account's current key. Only accounts with an old key need this. */
export async function withRollouts(run: Run, allFacts: Facts[]): Promise<Facts[]> {
  const due = allFacts.flatMap(({ name, account, stored: { key, formerKeys } }) => {
    const services = servicesOf(account);
    return key && formerKeys.length > 0 && services.length > 0 ? [{ name, key, services }] : [];
  });
  if (due.length === 0) return allFacts;

  const states = await run.ledger
    .rowsOf(serviceRowSchema)
    .readMany(due.flatMap(({ services }) => services.map(serviceRowName)));
  const ids = due.flatMap(({ key, services }) => services.map((service) => restartNoteId(service, key)));
  const notes = await run.ledger.readNotes('restart', ids);

  const isDone = (service: string, key: KnownKey): boolean =>
    (notes.get(restartNoteId(service, key))?.serial ?? Infinity) <=
    (states.get(serviceRowName(service))?.rollout?.completed ?? 0);
  const rollouts = new Map(
    due.map(({ name, key, services }) => [
      name,
      { keyId: key.id, services: services.filter((service) => isDone(service, key)) },
    ]),
  );
  return allFacts.map((facts) => ({ ...facts, rolledOut: rollouts.get(facts.name) }));
}
