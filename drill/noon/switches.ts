/** Where Noon's behaviour is unknown, the simulator offers each possibility. */
export interface Switches {
  sessionOutlivesKey: boolean;
  withoutSession: 307 | 401;
  envelope: 'nested' | 'flat' | 'html';
  errorStatus: 400 | 403 | 404;
  quotaAnswers429: boolean;
  unknownKeyId: 'count-zero' | 'error';
  emptyKeyId: 'removes-all' | 'error';
  acceptsRanges: boolean;
  expiredKeysUseQuota: boolean;
  addressCheckedAt: 'every-request' | 'login';
  newKeyDelayMs: number;
  deactivationEndsSessions: boolean;
  caseMatters: boolean;
  /** Each answer brings new cookies, and the old ones die. */
  renewsCookies: boolean;
  countOfZero: 'number' | 'left-out' | 'string';
  wrongAddress: 'own-words' | 'as-a-dead-key';
  loginBody: '{}' | '';
  latencyMs: number;
  requestsPerWindow: number;
  windowMs: number;
  /** Making RSA keys is slow, so tests and benchmarks hand out a few pairs in turn. */
  reuseKeyPairs: boolean;
}

export const DEFAULT_SWITCHES: Switches = {
  sessionOutlivesKey: true,
  withoutSession: 307,
  envelope: 'nested',
  errorStatus: 400,
  quotaAnswers429: false,
  unknownKeyId: 'count-zero',
  emptyKeyId: 'removes-all',
  acceptsRanges: false,
  expiredKeysUseQuota: true,
  addressCheckedAt: 'every-request',
  newKeyDelayMs: 0,
  deactivationEndsSessions: false,
  caseMatters: true,
  renewsCookies: false,
  countOfZero: 'number',
  wrongAddress: 'own-words',
  loginBody: '{}',
  latencyMs: 0,
  requestsPerWindow: 1500,
  windowMs: 60_000,
  reuseKeyPairs: false,
};
