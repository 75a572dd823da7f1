import { faultsOf } from '../ledger/conditions.rules.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Order } from '../ledger/incident.ts';
import { duplicateOf, isCovered, isWorthObserving, observedId } from '../ledger/repeats.rules.ts';
import { withEntry, withSeen } from '../ledger/transitions/messages.ts';
import { describeTarget, type Account } from '../policy/policy.ts';
import { decideRepeat, entryOf, nextKeyFor, type Decision, type Stamp } from './decide.rules.ts';

/** For a dry run or an observed trigger. The row records only what was reported, so a duplicate delivery is silent. */
export function decideDryRun(
  facts: Facts & { account: Account },
  order: Order,
  holdsResponder: boolean | undefined,
  stamp: Stamp,
): Decision {
  const { row, account, name } = facts;
  if (isCovered(row, order.incident)) {
    if (order.task === 'observe') return decideRepeat(row, order, stamp);
    return { row, entry: entryOf(stamp, order, duplicateOf(name, row)), shouldTell: false };
  }
  // What a key lacks does not matter to whoever is about to revoke it.
  const faults = faultsOf(facts).filter(({ code }) => code !== 'unrestricted-key');
  const warnings = faults.map(({ message, cure }) => `${message}. ${cure}`);
  const entry = entryOf(stamp, order, {
    account: name,
    outcome: 'would-revoke',
    target: describeTarget(account),
    reissue: nextKeyFor(account, stamp.at),
    holdsResponder,
    warnings: warnings.length > 0 ? warnings : undefined,
    caveat: order.caveat,
    dryRun: order.isDryRun,
  });
  if (!isWorthObserving(row, order, stamp.at)) return { row, entry, shouldTell: false };
  return {
    row: withEntry(withSeen(row, [observedId(order.incident)], stamp.at), entry),
    entry,
    shouldTell: true,
  };
}
