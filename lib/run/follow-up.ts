import { gunzipSync, gzipSync } from 'node:zlib';
import * as z from 'zod/mini';
import { incidentSchema } from '../ledger/incident.ts';

export const followUpSchema = z.object({
  task: z.enum(['lockdown', 'review', 'owed', 'reissue', 'renew', 'restart', 'webhooks']),
  work: z.array(z.object({ incident: incidentSchema, accounts: z.array(z.string()) })),
  /** How many invocations the work has been through. */
  hop: z.int(),
  /** For a second look at these groups, whose secrets were listed at that time and gave the members in `done`. */
  late: z.optional(z.object({ groups: z.array(z.string()), at: z.number(), done: z.array(z.string()) })),
});
/** What one function leaves to another, or to its own next invocation, through the follow-up topic. */
export type FollowUp = z.infer<typeof followUpSchema>;

const MAX_MESSAGE_BYTES = 240 * 1024;
const MAX_UNPACKED_BYTES = 32 * 1024 * 1024;

function halve(work: FollowUp['work']): FollowUp['work'][] {
  const half = <T>(items: T[]): [T[], T[]] => [
    items.slice(0, items.length >> 1),
    items.slice(items.length >> 1),
  ];
  const [only] = work;
  if (work.length > 1 || !only) return half(work);
  const [first, second] = half(only.accounts);
  return [[{ ...only, accounts: first }], [{ ...only, accounts: second }]];
}

/** Compressed, so that a whole fleet stays in one message and thus keeps its order. */
export function packFollowUp(followUp: FollowUp): string[] {
  const message = JSON.stringify({ followUp: gzipSync(JSON.stringify(followUp)).toString('base64') });
  if (message.length <= MAX_MESSAGE_BYTES || followUp.late) return [message];
  return halve(followUp.work).flatMap((work) => packFollowUp({ ...followUp, work }));
}

export function unpackFollowUp(packed: string): unknown {
  return JSON.parse(
    gunzipSync(Buffer.from(packed, 'base64'), { maxOutputLength: MAX_UNPACKED_BYTES }).toString(),
  );
}
