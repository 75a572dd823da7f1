import { CONNECT_CURES } from '../net/connect.ts';
import type { NoonErrorCode } from '../util/error-codes.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';

const CURES = {
  ...CONNECT_CURES,
  'key-refused':
    'Create a key in the Noon Partner portal and store it with `noon-lockdown enroll --responder --as-is --key-file FILE`.',
  'address-refused':
    "The key is locked to other addresses. Check that the NAT gateway's or the proxy's address is the one in responder.egressIps.",
  'session-refused': 'Try again. If it lasts, give the request id to Noon support.',
  'permission-denied':
    "Use the owner account's key for the responder. If this is that account, give it the Project Owner role in the portal.",
  'account-not-found': "Correct the account's channelIdentifier or userCode.",
  'target-missing': 'Give the account a channelIdentifier or a userCode.',
  'account-inactive': 'Reactivate the service account in the Noon Partner portal.',
  'not-a-service-account': "The identifier names a person. Use the service account's channelIdentifier.",
  'wrong-project': "Give the account a responder in its own project, or correct the responder's projectCode.",
  'quota-full': 'Delete keys that nobody uses in the Noon Partner portal, or ask Noon to raise the quota.',
  'too-many-addresses': 'List at most 10 addresses in allowedIps.',
  'bad-expiry': 'Check expiresAfterDays, and give the request id to Noon support.',
  'key-id-missing': 'This is a fault in the caller: removing one key takes its id.',
  'rate-limited': "Noon's rate limit is used up. Try again in a minute.",
  unavailable: 'Noon is failing. Try again; if it cannot wait, use the Noon Partner portal.',
  unreachable:
    "Check the route to Noon (a proxy, or the functions' NAT gateway and security group); if it cannot wait, use the Noon Partner portal.",
  'wrong-clock':
    "Set this machine's clock right, and try again. Noon takes a login only within five minutes of its own time.",
  'timed-out': 'Noon is slow or out of reach. Try again; if it cannot wait, use the Noon Partner portal.',
  'unexpected-answer':
    "A CDN or a proxy may have answered in Noon's place. Try again; if it lasts, check the base URL and the route to Noon.",
  'out-of-time': 'Try again.',
  refused:
    'If the message names an address, list plain IPv4 addresses only. Otherwise give the request id to Noon support.',
} satisfies Record<NoonErrorCode, string>;

/** After these, nobody knows whether Noon carried the request out. */
const UNCERTAIN: readonly NoonErrorCode[] = ['unavailable', 'unreachable', 'timed-out', 'unexpected-answer'];
const TEMPORARY: readonly NoonErrorCode[] = [
  ...UNCERTAIN,
  'untrusted-certificate',
  'proxy-failed',
  'rate-limited',
  'session-refused',
  'out-of-time',
];

export class NoonError extends Problem {
  declare readonly code: NoonErrorCode;

  constructor(
    code: NoonErrorCode,
    message: string,
    { requestId, neverSent }: { requestId?: string; neverSent?: boolean } = {},
  ) {
    // The message may quote Noon's answer.
    super(code, plainText(message, 500), CURES[code], {
      retryable: TEMPORARY.includes(code),
      mayHaveLanded: UNCERTAIN.includes(code) && !neverSent,
      requestId,
    });
  }
}
