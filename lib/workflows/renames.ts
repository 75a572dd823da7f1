import type { Renamed } from '../core/notes.ts';
import type { Entry } from '../core/report.ts';
import type { Ledger } from '../core/stores.ts';
import { findAccount, type Policy } from '../policy/policy.ts';
import { withBequeathed, withRenamed } from '../rules/state/status.ts';
import { updateRow } from './rows.ts';

/** Written before the deploy, which takes the former names with it. So a deploy that is cut short can be finished. */
export async function noteRenames(ledger: Ledger, renames: Map<string, string>, now: number): Promise<void> {
  const earlier = await ledger.readNotes('renamed', [...renames.values()]);
  const notes = [...renames].map(([name, former]): [string, Renamed] => {
    const { formerNames = [] } = earlier.get(former) ?? {};
    return [name, { formerNames: [{ name: former, until: now }, ...formerNames], isPending: true }];
  });
  await ledger.writeNotes('renamed', new Map(notes));
}

/** After a deploy: moves each renamed account's row to its new name. */
export async function finishRenames(ledger: Ledger, policy: Policy, now: number): Promise<void> {
  const names = policy.accounts.map(({ name }) => name);
  for (const [name, { formerNames, isPending }] of await ledger.readNotes('renamed', names)) {
    const [former, ...older] = formerNames;
    if (!isPending || !former || findAccount(policy, former.name)) continue;
    const old = await ledger.read(former.name);
    await updateRow(ledger, name, (row) => withRenamed(row, old));
    await updateRow(ledger, old, withBequeathed);
    await ledger.writeNotes(
      'renamed',
      new Map([[name, { formerNames: [{ ...former, until: now }, ...older], isPending: false }]]),
    );
  }
}

/** An account's audit trail, under its former names too. Newest first. */
export async function historyOf(ledger: Ledger, name: string, limit: number): Promise<Entry[]> {
  const { formerNames = [] } = (await ledger.readNotes('renamed', [name])).get(name) ?? {};
  const trails = await Promise.all(
    [{ name, until: Infinity }, ...formerNames].map(async (known) =>
      (await ledger.history(known.name, limit)).filter(({ at }) => at <= known.until),
    ),
  );
  return [...new Map(trails.flat().map((entry) => [entry.id, entry])).values()]
    .sort((a, b) => b.at - a.at)
    .slice(0, limit);
}
