import { randomUUID } from 'node:crypto';
import type { Secrets } from '../aws/secret-store.ts';
import type { AccountLedger } from '../ledger/account-ledger.ts';
import type { LedgerContext } from '../ledger/context.ts';
import type { Incident } from '../ledger/incident.ts';
import type { Result } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import type { Ledger } from '../ledger/store.ts';
import type { Responder } from '../noon/responder.ts';
import type { Policy, ResponderPolicy } from '../policy/policy.ts';
import type { Clock } from '../util/clock.ts';
import type { Log } from '../util/log.ts';
import { MINUTE } from '../util/time.ts';
import type { FollowUp } from './follow-up.ts';

/** The external dependencies of one invocation. */
export interface Services {
  /** With the members that have been looked up so far: see load-members.ts. */
  policy: Policy;
  stage: string;
  clock: Clock;
  log: Log;
  ledger: Ledger;
  /** The same ledger, for work that needs the rows' ids. */
  accountLedger: AccountLedger;
  secrets: Secrets;
  responder(policy: ResponderPolicy): Responder;
  notify(entries: Entry[]): Promise<void>;
  followUp(followUp: FollowUp): Promise<void>;
}

/** One invocation. No new work starts after its `deadline`, which leaves time to record and announce. */
export interface Run extends Services, LedgerContext {
  id: string;
  startedAt: number;
}

export function startRun(services: Services, remainingMs: number, rateShare?: number): Run {
  const startedAt = services.clock.now();
  const end = startedAt + remainingMs;
  const reserveMs = Math.min(remainingMs / 4, 2 * MINUTE);
  const overtime = { deadline: end - reserveMs / 2 };
  return { ...services, id: randomUUID(), startedAt, deadline: end - reserveMs, rateShare, overtime };
}

/** How the work on one account ended. */
export interface WorkResult {
  incident: Incident;
  result: Result;
  /** What people must be told and the audit trail must hold. */
  tell: Entry[];
  /** What the audit trail alone must hold. */
  record?: Entry[];
  /** Work that this leaves to another invocation. */
  next?: FollowUp['task'];
}

export function told(entry: Entry): WorkResult {
  return { incident: entry.incident, result: entry.result, tell: [entry] };
}

/** A result that goes only into the caller's report: no notification and no audit entry. */
export function untold(incident: Incident, result: Result): WorkResult {
  return { incident, result, tell: [] };
}
