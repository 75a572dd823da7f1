import { fingerprint } from '../../lib/ledger/incident.ts';
import { emptyRow } from '../../lib/ledger/row.ts';
import { withSecretSeen } from '../../lib/ledger/transitions/keys.ts';
import { NO_REMOVALS } from '../../lib/lockdown/judge.rules.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { keyHolderOf } from '../../lib/policy/managed-secret.ts';

export const NOW = Date.parse('2027-06-01T00:00:00Z');
export const HERE = { channelIdentifier: 'shop' };
export const ELSEWHERE = { channelIdentifier: 'other' };
export const IPS = ['203.0.113.10'];

const defaults = parsePolicy(
  'responder: { secret: responder }\naccounts: { shop: { channelIdentifier: shop } }',
).policy;

export const account = (fields) => ({ ...defaults.accounts[0], secret: 'app', allowedIps: IPS, ...fields });

export const policyOf = (shop = account(), { lockdown, sweep, ...rest } = {}) => ({
  ...defaults,
  accounts: [shop],
  lockdown: { ...defaults.lockdown, ...lockdown },
  sweep: { ...defaults.sweep, ...sweep },
  ...rest,
});

export const row = (fields) => ({ ...emptyRow('account:shop'), name: 'shop', ...fields });
export const condition = (type, fields) => ({ type, since: NOW, ...fields });
export const key = (id, fields) => ({ id, owner: HERE, since: NOW - 1000, addresses: IPS, ...fields });
export const incident = (id = 'one', fields) => ({ id, source: 'A test', ...fields });
export const hold = (fields) => ({
  run: 'ours',
  incident: fingerprint('one'),
  target: 'shop',
  at: NOW - 100,
  until: NOW + 60_000,
  ...fields,
});
export const pendingLockdown = (fields) => ({
  incident: incident(),
  since: NOW - 100,
  retryAt: 0,
  until: NOW + 5000,
  ...fields,
});
export const failure = (code, fields) => ({
  account: '(none)',
  outcome: 'failed',
  code,
  error: code,
  cure: 'Mend it.',
  retryable: false,
  ...fields,
});

export const removals = (counts, fields) => ({
  ...NO_REMOVALS,
  counts,
  ...(counts.length > 0 && { wasSent: true, answeredAt: NOW - 10, requestIds: ['request'] }),
  ...fields,
});

export const secretWith = (keyId, { labels = [], version = 'v1', login, ...fields } = {}) => ({
  key: { keyId, channelIdentifier: 'shop', issuedAt: NOW - 1000, addresses: IPS, ...fields },
  labels,
  version,
  login,
});

/** As the survey gives them: the row has seen its secret. */
export function facts(stored, secret, { shop = account(), ...more } = {}) {
  const found = {
    ...keyHolderOf(policyOf(shop), shop),
    policy: policyOf(shop),
    now: NOW,
    stored,
    row: stored,
    secret,
    responderKeyId: 'responder',
    ...more,
  };
  return { ...found, row: withSecretSeen(found) };
}

export const label = (word, at, id = 'one', target = 'shop') =>
  `LOCKDOWN_${word}.${at}.${fingerprint(id)}.${fingerprint(target)}`;
