// What the accounts function takes. No error quotes a value, since any field may hold a key by mistake.
import * as z from 'zod/mini';
import { parseExchangedKey } from '../key-files/key-file.ts';
import { makeIncident, type Incident } from '../ledger/incident.ts';
import type { Newcomer } from '../members/join.ts';
import { ACCOUNT_NAME, MAX_REMOVALS, NAME_RULE } from '../policy/kinds.ts';
import { cleanLabel, MAX_LABEL_LENGTH } from '../util/account-label.ts';
import { isMap } from '../util/lists.ts';
import type { Delivery } from './event-part.ts';
import { badRequest, parseRequest } from './request.ts';

const maybeText = z.nullish(z.string());
const common = { reason: z.optional(z.string()), requestedBy: z.optional(z.string()) };

const addRequest = z.strictObject({
  action: z.literal('add'),
  group: z.string(),
  name: maybeText,
  label: maybeText,
  key: z.union([z.string(), z.looseObject({})]),
  ...common,
});

const removeRequest = z.strictObject({
  action: z.literal('remove'),
  accounts: z.array(z.string().check(z.minLength(1))).check(z.minLength(1), z.maxLength(MAX_REMOVALS)),
  keys: z.enum(['revoke', 'leave']),
  ...common,
});

export type AccountsRequest = { incident: Incident } & (
  { action: 'add'; newcomer: Newcomer } | { action: 'remove'; accounts: string[]; keys: 'revoke' | 'leave' }
);

function newcomerIn({ group, name, label: typed, key }: z.infer<typeof addRequest>): Newcomer {
  if (name && !ACCOUNT_NAME.test(name))
    throw badRequest(`"name" ${NAME_RULE}. Any other text can be the "label".`);

  const label = cleanLabel(typed ?? '');
  if (label.length > MAX_LABEL_LENGTH)
    throw badRequest(`"label" must have at most ${MAX_LABEL_LENGTH} characters.`);

  const text = typeof key === 'string' ? key : JSON.stringify(key);
  return { group, name: name || undefined, label: label || undefined, key: parseExchangedKey(text) };
}

export function readAccountsRequest(event: unknown, { id }: Delivery): AccountsRequest {
  const { action } = isMap(event) ? event : { action: undefined };
  if (action !== 'add' && action !== 'remove') throw badRequest('"action" must be add or remove.');

  const request = action === 'add' ? parseRequest(addRequest, event) : parseRequest(removeRequest, event);
  const { reason, requestedBy } = request;
  // Nothing shows that a person is behind it, whatever it says.
  const incident = makeIncident({ id, source: 'A call of the accounts function', reason, requestedBy });
  return request.action === 'add'
    ? { action: 'add', incident, newcomer: newcomerIn(request) }
    : { action: 'remove', incident, accounts: request.accounts, keys: request.keys };
}
