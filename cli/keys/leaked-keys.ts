import { setTimeout as sleep } from 'node:timers/promises';
import type { Result } from '../../lib/ledger/report.ts';
import type { Row } from '../../lib/ledger/row-schema.ts';
import { hasLeakedKey } from '../../lib/ledger/row.ts';
import { SECOND } from '../../lib/util/time.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import type { DeployedStack } from '../shared/deployed-stack.ts';
import { terminalLog } from '../shared/terminal.ts';

/** The heartbeat lists its work from an index, which may lag for a moment. */
const HEARTBEAT_TRIES = 3;

function stillOpen({ name: account }: Row): Result {
  const reason = 'Noon has not yet shown its older keys gone. Every heartbeat tries to remove them.';
  return { account, outcome: 'held', check: 'leaked-key', reason, cure: 'Run `noon-lockdown doctor`.' };
}

/** Has the stack remove these rows' leaked keys now, since the responder's key may work only from there. */
export async function removeThroughStack(stack: DeployedStack, names: string[]): Promise<Result[]> {
  const leaking = async (): Promise<Row[]> =>
    [...(await stack.ledger.readMany(names)).values()].filter(hasLeakedKey);
  if ((await leaking()).length === 0) return [];

  let results: Result[] = [];
  for (let tries = 0; results.length === 0 && tries < HEARTBEAT_TRIES; tries++) {
    await sleep(tries * SECOND);
    const beating = stack.invoke('lockdown', { action: 'heartbeat' });
    const report = await tolerate(terminalLog, 'have the older keys removed now', beating);
    results = report?.results.filter((result) => 'keyId' in result && names.includes(result.account)) ?? [];
  }

  const isReported = ({ name }: Row): boolean =>
    results.some(({ account, outcome }) => account === name && outcome === 'held');
  return [...results, ...(await leaking()).filter((row) => !isReported(row)).map(stillOpen)];
}
