// Programs read these in reports and in `--json`, so a released code is never renamed.

/** Noon's answer, or the lack of one. */
export type NoonErrorCode =
  | 'account-inactive'
  | 'account-not-found'
  | 'address-refused'
  | 'bad-expiry'
  | 'key-id-missing'
  | 'key-refused'
  | 'not-a-service-account'
  | 'out-of-time'
  | 'permission-denied'
  | 'proxy-failed'
  | 'quota-full'
  | 'rate-limited'
  | 'refused'
  | 'session-refused'
  | 'target-missing'
  | 'timed-out'
  | 'too-many-addresses'
  | 'unavailable'
  | 'unexpected-answer'
  | 'unreachable'
  | 'untrusted-certificate'
  | 'wrong-clock'
  | 'wrong-project';

/** What a person gave is wrong. The command line exits with 2. */
export const BAD_INPUT_CODES = [
  'access-ended',
  'bad-key-file',
  'bad-policy',
  'bad-usage',
  'shared-key',
  'unknown-account',
  'unknown-group',
  'unknown-secret',
  'unreadable-file',
  'unwritable-file',
] as const;

/** An event that was not acted on. */
type EventErrorCode =
  | 'account-not-listed'
  | 'already-guarded'
  | 'bad-request'
  | 'blind-alert'
  | 'harmless-finding'
  | 'listed-account'
  | 'name-taken'
  | 'responders-account'
  | 'unknown-trigger'
  | 'unreadable-event';

/** Something that is wrong with an account or its secret. */
type AccountErrorCode =
  | 'alarm-red'
  | 'bad-secret'
  | 'dead-key'
  | 'identifier-changed'
  | 'intruder-sign'
  | 'key-expiring'
  | 'leaked-key'
  | 'member-outside-group'
  | 'old-addresses'
  | 'secret-is-replica'
  | 'secret-missing'
  | 'secret-taken'
  | 'two-keys'
  | 'two-names'
  | 'unconfirmed-member'
  | 'unplaced-key'
  | 'unrestricted-key'
  | 'wrong-account'
  | 'wrong-label';

/** Why a lockdown, or work on a key, stopped. */
type WorkErrorCode =
  | 'busy'
  | 'create-lost'
  | 'create-timed-out'
  | 'current-key-refused'
  | 'lease-lost'
  | 'leaving'
  | 'lockdown-unfinished'
  | 'locked'
  | 'not-configured'
  | 'not-removed'
  | 'overtaken'
  | 'proof-failed'
  | 'responder-moved'
  | 'responder-not-restored'
  | 'responder-unknown'
  | 'retries-ended'
  | 'secret-changed';

/** AWS, or a chat or paging service. */
type ServiceErrorCode =
  | 'aws-failed'
  | 'channel-down'
  | 'deploy-failed'
  | 'function-crashed'
  | 'ledger-failed'
  | 'message-refused'
  | 'no-service'
  | 'rollout-failed'
  | 'rollout-stuck'
  | 'secrets-failed'
  | 'tools-missing'
  | 'topic-failed';

export type ErrorCode =
  | NoonErrorCode
  | (typeof BAD_INPUT_CODES)[number]
  | EventErrorCode
  | AccountErrorCode
  | WorkErrorCode
  | ServiceErrorCode
  | 'declined'
  | 'drill-failed'
  | 'unexpected';

/** What a check has found. */
export type CheckCode =
  | ErrorCode
  | 'access-ending'
  | 'second-look'
  | 'denied-read'
  | 'responder-read'
  | 'role-unproven'
  | 'session-dies'
  | 'session-survives'
  | 'unplaced-read'
  | 'webhook-changed';
