import { parkOnce, readParked, unpark, type Park, type Parked } from '../keys/parked-session.ts';
import {
  noteResponderRevoked,
  responderStateFields,
  responderStateOf,
  restoreResponder,
  resumeRestore,
} from '../keys/restore-responder.ts';
import { isNewKey, type Result } from '../ledger/report.ts';
import type { ResponderPolicy } from '../policy/policy.ts';
import { told, type Run, type WorkResult } from '../run/run.ts';
import { withTimeout } from '../util/clock.ts';
import { isSameAccount, type Identity } from '../util/identity.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import type { Attempt, ResponderNews } from './attempt.rules.ts';
import { noteRestoring } from './claim.ts';
import { isCheckedEmpty } from './judge.rules.ts';
import { locateResponder } from './locate-responder.ts';
import { check, isOutOfTime, revoke, untilDeadline } from './revoke.ts';

const PARK_TIMEOUT_MS = SECOND;

export interface OwnAccounts {
  attempts: Attempt[];
  /** Set once the responder has a working key, or no way left to get one. */
  isParkingOver?: boolean;
  parked?: Parked;
}

function notesOn(result: Result, parked: Parked | undefined): string[] | undefined {
  if (isNewKey(result)) return [`The responder's new key is ${result.keyId}, in ${result.secret}.`];
  if (responderStateOf(result) !== 'pending') return result.notes;
  return [
    ...(result.outcome === 'failed'
      ? [`The responder's new key failed: ${result.error}. ${result.cure}`]
      : []),
    ...(result.notes ?? []),
    ...(parked
      ? []
      : [
          'Its session could not be saved, and lasts only as long as this Lambda instance. If no message about a new key follows, enroll one.',
        ]),
  ];
}

function newsOf(
  result: Result,
  wasTaken: boolean,
  responder: ResponderPolicy,
  parked: Parked | undefined,
): Omit<ResponderNews, 'wasInside'> {
  if (!wasTaken && result.outcome === 'healthy') return {};
  if (!wasTaken && responderStateOf(result) === 'pending')
    return {
      notes: ["The responder's own key may have been revoked too. The next heartbeat will find out."],
    };
  return {
    ...responderStateFields(result, responder),
    notes: notesOn(result, parked),
    possibleOrphan: result.possibleOrphan,
  };
}

/** Right after the check: gives the responder a new key while its session is open. */
async function restore(
  run: Run,
  responder: ResponderPolicy,
  known: Identity,
  attempts: Attempt[],
): Promise<OwnAccounts> {
  const acted = attempts.find(
    (attempt) => attempt.removals.wasSent || (attempt.removals.failure && !isOutOfTime(attempt)),
  );
  if (!acted) return { attempts };
  const parked = await tolerate(
    run.log,
    'read the parked session',
    readParked(run.secrets, responder.secret),
  );
  if (!parked && !attempts.some(({ removals }) => removals.wasSent)) return { attempts };
  const isIn = (identity: Identity, { account }: Attempt): boolean | undefined =>
    isSameAccount(identity, account) ?? isSameAccount(parked?.session.identity ?? {}, account);
  const emptied = attempts.filter(({ removals }) => removals.wasSent && removals.counts.length > 0);
  const identity = emptied.some((attempt) => isIn(known, attempt) === undefined)
    ? await locateResponder(
        run.log,
        run.responder(responder),
        attempts.map(({ account }) => account),
        run.overtime,
      )
    : known;

  const home = emptied.filter((attempt) => isIn(identity, attempt));
  await Promise.all(
    home.filter(({ removals }) => isCheckedEmpty(removals)).map((attempt) => noteRestoring(run, attempt)),
  );
  const keys = home[0] && (await noteResponderRevoked(run, responder, home[0].account));
  const cause = { action: 'lockdown', incident: acted.order.incident, toldElsewhere: true } as const;
  const { result } = await restoreResponder(run, responder, cause);
  const news = { ...newsOf(result, home.length > 0, responder, parked), keys };
  const withNews = (attempt: Attempt): Attempt => {
    const wasInside = isIn(identity, attempt);
    return wasInside === false
      ? attempt
      : { ...attempt, responder: { ...news, wasInside: wasInside === true } };
  };
  return { attempts: attempts.map(withNews), parked, isParkingOver: responderStateOf(result) !== 'pending' };
}

/** Parks the session, revokes, checks, and restores the responder. */
export async function lockOwnAccount(
  run: Run,
  responder: ResponderPolicy,
  identity: Identity,
  turns: Attempt[][],
): Promise<OwnAccounts> {
  const parkNow = parkOnce(
    run,
    responder,
    turns.flat().every(({ order }) => order.task === 'retry'),
  );
  let last: Parameters<Park> | undefined;
  const park: Park = (...parking) =>
    tolerate(
      run.log,
      'park the session; revoking regardless',
      withTimeout(run.clock, PARK_TIMEOUT_MS, parkNow(...(last = parking))),
    );
  const attempts: Attempt[] = [];
  for (const turn of turns)
    attempts.push(
      ...(await untilDeadline(run, await revoke(run, turn, park), (attempt) => check(run, attempt, park))),
    );
  // The last answer may have renewed the cookies.
  if (last) await park(...last);
  return restore(run, responder, identity, attempts);
}

/** Call after the outcome is recorded: until then, a redelivery needs the parked session. */
export async function releaseSession(
  run: Run,
  responder: ResponderPolicy,
  { attempts, isParkingOver, parked }: OwnAccounts,
): Promise<WorkResult[]> {
  if (isParkingOver) await unpark(run, responder, parked);
  const repeat = attempts.find(({ claim, order }) => claim.state === 'covered' && order.task !== 'retry');
  if (!repeat || isParkingOver !== undefined) return [];
  // The first delivery may have stopped after recording its result, but before making the responder's new key.
  const restoring = resumeRestore(run, responder, { action: 'heartbeat', incident: repeat.order.incident });
  const restored = await tolerate(run.log, 'finish restoring the responder', restoring);
  return typeof restored === 'object' ? [told(restored)] : [];
}
