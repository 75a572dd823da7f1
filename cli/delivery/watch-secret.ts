import { setTimeout as sleep } from 'node:timers/promises';
import { failed } from '../../lib/core/problem.ts';
import type { SecretVersion } from '../../lib/core/stores.ts';
import type { NoonKey } from '../../lib/noon/key-file.ts';
import type { SecretSource } from './secret-source.ts';

interface Watch {
  source: SecretSource;
  everyMs: number;
  log: (line: string) => void;
  /** Called after every look, so that what it could not do is tried again. */
  onKey: (key: NoonKey) => Promise<void>;
}

/** Goes on for ever, whatever fails. It reads each version once, and tells of a lasting fault once. */
export async function watchSecret(
  first: SecretVersion,
  { source, everyMs, log, onKey }: Watch,
): Promise<never> {
  let version = first;
  const look = async (): Promise<string | undefined> => {
    const current = await source.current();
    if (current.versionId !== version.versionId) {
      const read = await source.read();
      // Either answer may lag behind a change, so they must agree.
      if (read.versionId === current.versionId) version = read;
    }
    await onKey(source.keyIn(version));
    return source.revocationWarning(current);
  };
  const explain = (error: unknown): string => {
    const { error: cause, cure } = failed('', error);
    return `${cause.replace(/\.$/, '')}. The application keeps running, with the key that it has. ${cure}`;
  };
  for (let told = source.revocationWarning(first); ;) {
    await sleep(everyMs);
    const warning = await look().catch(explain);
    if (warning !== told) log(warning ?? `The secret ${source.name} is in order again.`);
    told = warning;
  }
}
