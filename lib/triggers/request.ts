import * as z from 'zod/mini';
import { makeIncident, UNATTENDED } from '../ledger/incident.ts';
import { groupNames, selectNames, unknownGroup, type Policy } from '../policy/policy.ts';
import { Problem } from '../util/problem.ts';
import { plainText, suggestion } from '../util/text.ts';
import type { Delivery, EventPart, Fields } from './event-part.ts';

const text = z.string().check(z.minLength(1));
const names = z.optional(z.array(text).check(z.minLength(1), z.maxLength(20_000)));
const common = {
  accounts: names,
  groups: names,
  all: z.optional(z.boolean()),
  id: z.optional(text),
  reason: z.optional(z.string()),
  requestedBy: z.optional(z.string()),
};
const lockdownRequest = z.strictObject({
  action: z.literal('lockdown'),
  ...common,
  dryRun: z.optional(z.boolean()),
});
const newKeyRequest = z.strictObject({ action: z.enum(['reissue', 'renew']), ...common });
const heartbeatRequest = z.strictObject({ action: z.literal('heartbeat') });

export function badRequest(why: string): Problem {
  return new Problem(
    'bad-request',
    `A request was refused: ${why}`,
    'Correct it and send it again; see `noon-lockdown manual requests`.',
  );
}

/** Strict, because a misspelt `dryRun` must not revoke. */
export function parseRequest<S extends z.ZodMiniObject>(schema: S, event: unknown): z.infer<S> {
  const parsed = schema.safeParse(event);
  if (parsed.success) return parsed.data;
  const faults = parsed.error.issues.slice(0, 5).map((issue) => {
    if (issue.code !== 'unrecognized_keys')
      return `"${issue.path.join('.')}" is empty, missing or of the wrong type.`;
    const unknown = issue.keys[0] ?? '';
    return `"${plainText(unknown, 40)}" is not a known field.${suggestion(unknown, Object.keys(schema.shape))}`;
  });
  throw badRequest(faults.join(' '));
}

function unknownGroups(policy: Policy, groups: string[]): EventPart[] {
  const known = groupNames(policy);
  return groups
    .filter((group) => !known.has(group))
    .slice(0, 20)
    .map((group) => ({ kind: 'rejected', problem: unknownGroup(policy, group) }));
}

export function readRequest(event: Fields, policy: Policy, delivery: Delivery): EventPart[] {
  if (event.action === 'heartbeat') {
    parseRequest(heartbeatRequest, event);
    return [{ kind: 'heartbeat' }];
  }
  if (event.action !== 'lockdown' && event.action !== 'reissue' && event.action !== 'renew') {
    throw badRequest('"action" must be lockdown, reissue, renew or heartbeat.');
  }
  const request =
    event.action === 'lockdown' ? parseRequest(lockdownRequest, event) : parseRequest(newKeyRequest, event);
  const isNamed = Boolean(request.accounts ?? request.groups);
  if (isNamed === Boolean(request.all))
    throw badRequest('it needs either "accounts" or "groups", or "all": true.');
  const { id = delivery.id, reason, requestedBy } = request;
  const incident = makeIncident({
    id,
    source: delivery.by ? `A request by ${delivery.by}` : 'A direct request',
    reason,
    requestedBy,
    byPerson: !delivery.by && !id.startsWith(UNATTENDED),
  });
  const accounts = selectNames(policy, request);
  const rejected = request.groups ? unknownGroups(policy, request.groups) : [];
  const dryRun = delivery.by ? 'observe' : 'preview';
  const task = request.action === 'lockdown' && request.dryRun ? dryRun : request.action;
  return [
    {
      kind: 'order',
      order: {
        task,
        incident,
        accounts,
        members: { groups: request.groups, all: request.all },
        mayRecur: request.id !== undefined,
        isDryRun: task === dryRun,
      },
    },
    ...rejected,
  ];
}
