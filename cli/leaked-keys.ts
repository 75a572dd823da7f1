import { setTimeout as sleep } from 'node:timers/promises';
import type { Result } from '../lib/core/report.ts';
import { leakedKeysIn } from '../lib/core/row.ts';
import { listNames } from '../lib/core/text.ts';
import { SECOND } from '../lib/core/time.ts';
import { tolerate } from '../lib/core/tolerate.ts';
import type { DeployedStack } from './deployed-stack.ts';
import { terminalLog } from './terminal.ts';

/** The heartbeat lists its work from an index, which may lag for a moment. */
const HEARTBEAT_TRIES = 3;

/** Has the stack remove a row's leaked keys now, since the responder's key may work only from there. */
export async function removeThroughStack(stack: DeployedStack, account: string): Promise<Result[]> {
  const leaked = async (): Promise<string[]> =>
    leakedKeysIn(await stack.ledger.read(account)).map(({ id }) => id);
  const ids = await leaked();
  if (ids.length === 0) return [];

  let results: Result[] = [];
  for (let tries = 0; results.length === 0 && tries < HEARTBEAT_TRIES; tries++) {
    await sleep(tries * SECOND);
    const beating = stack.invoke('lockdown', { action: 'heartbeat' });
    const report = await tolerate(terminalLog, 'have the older keys removed now', beating);
    results = report?.results.filter((result) => 'keyId' in result && ids.includes(result.keyId ?? '')) ?? [];
  }

  const left = await leaked();
  if (left.length === 0 || results.some(({ outcome }) => outcome === 'held')) return results;
  const reason = `Noon has not yet shown these keys gone: ${listNames(left)}. Every heartbeat tries to remove them.`;
  return [
    ...results,
    { account, outcome: 'held', check: 'leaked-key', reason, cure: 'Run `noon-lockdown doctor`.' },
  ];
}
