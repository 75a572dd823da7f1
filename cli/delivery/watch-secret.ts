import { setTimeout as sleep } from 'node:timers/promises';
import { failed } from '../../lib/ledger/report.ts';
import { DAY, SECOND } from '../../lib/util/time.ts';
import type { CurrentKey, SecretSource } from './secret-source.ts';

/** While the shop is down. A lock may last for good, and AWS charges for each look. */
const HURRY = { everyMs: SECOND, forMs: DAY };

interface Watch {
  source: Pick<SecretSource, 'name' | 'latest'>;
  everyMs: number;
  log: (line: string) => void;
  /** Called after every look, so that what it could not do is tried again. */
  onKey: (current: CurrentKey) => Promise<void>;
}

export const warningOf = ({ whyDead }: CurrentKey): string | undefined =>
  whyDead && `${whyDead}. The application needs a re-issue.`;

/** Goes on for ever, whatever fails, and tells of a lasting fault once. */
export async function watchSecret(
  first: CurrentKey,
  { source, everyMs, log, onKey }: Watch,
  wait: (milliseconds: number) => Promise<unknown> = sleep,
): Promise<never> {
  let current = first;
  const look = async (): Promise<string | undefined> => {
    await onKey((current = await source.latest()));
    return warningOf(current);
  };
  const explain = (error: unknown): string => {
    const { error: cause, cure } = failed('', error);
    return `${cause.replace(/\.$/, '')}. The application keeps running, with the key that it has. ${cure}`;
  };
  let hurry = { keyId: '', until: 0 };
  for (let told = warningOf(first); ;) {
    const { key, whyDead } = current;
    if (whyDead && hurry.keyId !== key.keyId) hurry = { keyId: key.keyId, until: Date.now() + HURRY.forMs };
    await wait(whyDead && Date.now() < hurry.until ? Math.min(everyMs, HURRY.everyMs) : everyMs);
    const warning = await look().catch(explain);
    if (warning !== told) log(warning ?? `The secret ${source.name} is in order again.`);
    told = warning;
  }
}
