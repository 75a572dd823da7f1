import type { KnownKey, Row } from '../core/row-schema.ts';
import { servicesOf } from '../policy/policy.ts';
import type { Facts } from '../rules/facts.ts';
import type { KeyHolder } from '../rules/slot.ts';
import type { Run } from '../workflows/run/run.ts';
import { restartNoteId, serviceRowName, serviceRowSchema } from './service-row.ts';

/** The services that have restarted with each account's current key. Only accounts with an old key need this. */
export async function readRollouts(
  run: Run,
  keyHolders: KeyHolder[],
  rows: Map<string, Row>,
): Promise<Map<string, Facts['rolledOut']>> {
  const due = keyHolders.flatMap(({ name, account }) => {
    const { key, formerKeys = [] } = rows.get(name) ?? {};
    const services = servicesOf(account);
    return key && formerKeys.length > 0 && services.length > 0 ? [{ name, key, services }] : [];
  });
  if (due.length === 0) return new Map();
  const states = await run.ledger
    .rowsOf(serviceRowSchema)
    .readMany(due.flatMap(({ services }) => services.map(serviceRowName)));
  const ids = due.flatMap(({ key, services }) => services.map((service) => restartNoteId(service, key)));
  const notes = await run.ledger.readNotes('restart', ids);
  const isDone = (service: string, key: KnownKey): boolean =>
    (notes.get(restartNoteId(service, key))?.serial ?? Infinity) <=
    (states.get(serviceRowName(service))?.rollout?.completed ?? 0);
  return new Map(
    due.map(({ name, key, services }) => [
      name,
      { keyId: key.id, services: services.filter((service) => isDone(service, key)) },
    ]),
  );
}
