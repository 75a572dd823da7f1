// Whether a stranger made a read, and of which secret.
import type { Run } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import { lockAdvice } from './notices.ts';
import { holdsPass } from './pass.ts';
import {
  isAllowed,
  secretsRead,
  wasRead,
  watchersOf,
  type Placed,
  type SecretRead,
  type WatchedSecret,
} from './readers.rules.ts';

type Candidate = WatchedSecret & Pick<Placed, 'watchers'>;

/** Undefined if it was another secret. An error that may pass is thrown, so that Lambda tries again. */
async function place(
  run: Run,
  read: SecretRead,
  { managed, watchers, isCertain }: Candidate,
): Promise<Placed | undefined> {
  if (isCertain) return { managed, watchers };
  try {
    const isThis = wasRead(read, await run.secrets.describe(managed.secret));
    if (isThis === undefined) return { managed, watchers, doubt: `${managed.secret} has been deleted since` };
    return isThis ? { managed, watchers } : undefined;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (!error.retryable) return { managed, watchers, doubt: error.message };
    const message = `A stranger may have read ${managed.secret}. ${error.message}`;
    throw new Problem(error.code, message, `If it was no friend, ${lockAdvice(managed)}`, {
      retryable: true,
    });
  }
}

async function isOurCommand(run: Run, read: SecretRead): Promise<boolean> {
  if (!read.claim) return false;
  const { passId } = read.claim;
  // If the ledger is down, treat the pass as invalid: containment comes first.
  const passes = await tolerate(run.log, 'look up a pass', run.ledger.readNotes('pass', [passId]));
  return holdsPass(read, passes?.get(passId));
}

/** Or why there is nothing to do. The reader is checked first, since a friend's read needs no call to AWS. */
export async function strangersRead(run: Run, read: SecretRead, home: string): Promise<Placed | string> {
  const candidates = secretsRead(run.policy, read, home);
  const watched = (candidates[0]?.isCertain ? candidates.slice(0, 1) : candidates)
    .map((one): Candidate => ({ ...one, watchers: watchersOf(run.policy, one.managed) }))
    .filter(({ watchers }) => watchers.length > 0);
  const forbidden = watched.filter(
    ({ watchers }) => ![read.reader, read.via].some((who) => who && isAllowed(who, watchers)),
  );
  const [first] = watched;
  if (first && (forbidden.length === 0 || (await isOurCommand(run, read))))
    return `An allowed reader read ${first.managed.secret}`;
  const placings = await Promise.all(forbidden.map((one) => place(run, read, one)));
  const placed = placings.filter((one) => one !== undefined);
  return placed.find(({ doubt }) => !doubt) ?? placed[0] ?? 'No trigger watches the secret that was read';
}
