import * as z from 'zod/mini';
import { isMap } from '../util/lists.ts';
import { unreadable } from './event-part.ts';
import { parseRequest } from './request.ts';

const requestedBy = z.optional(z.string());
const describeRequest = z.strictObject({
  action: z.literal('describe'),
  offset: z._default(z.int().check(z.gte(0)), 0),
});
const membersRequest = z.strictObject({
  action: z.literal('members'),
  accounts: z.optional(z.array(z.string())),
  after: z.optional(z.string()),
});
const diagnoseRequest = z.strictObject({
  action: z.literal('diagnose'),
  probe: z._default(z.boolean(), false),
  requestedBy,
});
const sweepRequest = z.strictObject({
  action: z.optional(z.literal('sweep')),
  dryRun: z._default(z.boolean(), false),
  requestedBy,
});

/** The command line asks for the deployed policy, so that nobody needs a checkout at 3 a.m. */
export function readDescribe(event: unknown): z.infer<typeof describeRequest> | undefined {
  return describeRequest.safeParse(event).data;
}

/** The command line asks for these members, or for all, since this function can find them without the ledger. */
export function readMembersRequest(event: unknown): z.infer<typeof membersRequest> | undefined {
  return membersRequest.safeParse(event).data;
}

export function readDiagnose(event: unknown): z.infer<typeof diagnoseRequest> | undefined {
  return diagnoseRequest.safeParse(event).data;
}

export const isHeartbeat = (event: unknown): boolean => isMap(event) && event.action === 'heartbeat';

/** Any scheduled event, or a request. Throws for anything else: a misspelt `dryRun` must not sweep. */
export function readSweep(event: unknown): { dryRun: boolean; requestedBy?: string } {
  if (isMap(event) && 'detail-type' in event) {
    if (event['detail-type'] !== 'Scheduled Event') throw unreadable('the sweep takes scheduled events only');
    return { dryRun: false };
  }
  return parseRequest(sweepRequest, event ?? {});
}
