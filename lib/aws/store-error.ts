import { CONNECT_CURES, ConnectError } from '../net/connect.ts';
import { Problem, StoreError } from '../util/problem.ts';
import { plainText } from '../util/text.ts';

type SdkError = Partial<NodeJS.ErrnoException> & {
  $metadata?: { httpStatusCode?: number; attempts?: number };
};

type Service = 'ledger' | 'secrets' | 'topic' | 'aws';

/** The first that fits. One with a service is for that service alone. */
const CURES: [RegExp, string, Service?][] = [
  [
    /Region is missing/,
    "Give --region, set AWS_REGION, or run it in the policy's folder. If nothing is deployed yet, start with `noon-lockdown setup`.",
  ],
  [
    /Signature (expired|not yet current)|TimeTooSkewed|RequestExpired/,
    "This machine's clock is wrong. Set it right.",
  ],
  [
    /replica/i,
    'A replica cannot be written. Name the primary secret in the policy, by its ARN, or deploy in its region.',
  ],
  [
    /Credentials|ExpiredToken|UnrecognizedClient|InvalidClientToken/,
    'Log in to AWS, and check that the profile in --profile or AWS_PROFILE exists.',
  ],
  [
    /permissions boundary/,
    "The caller's permissions boundary must allow this too. For a function, that is the policy in stack.permissionsBoundary.",
  ],
  [
    /(service|resource) control policy/,
    'A policy of your AWS organisation forbids this. Ask its administrator to allow it.',
  ],
  [
    /Decryption|Encryption|KMS|kms:/,
    "The secret's KMS key must be enabled, and allow kms:Decrypt and kms:GenerateDataKey. For the functions, add the key to stack.secretsKmsKeyArns and deploy. For a command of your own, ask for those two in IAM.",
    'secrets',
  ],
  [/KMS|kms:/, 'See that the KMS key is enabled, and that its policy and IAM let the caller use it.'],
  [
    /AccessDenied|AuthorizationError/,
    "Check the caller's IAM permissions; for a function, deploy again after any change of policy.",
  ],
  [/NotFound/, 'Check the stage and the region, and that the stack is deployed.'],
  [/InvalidRequest/, 'If the secret is scheduled for deletion, restore it.'],
];

/** The caller has no credentials, so the call never left. */
export class LoginError extends Problem {}

export function isAwsError(error: unknown, name: string): boolean {
  return error instanceof Error && error.name === name;
}

function detailOf(error: SdkError): string {
  const { name = 'Error', message = '', code } = error;
  // A parser's message quotes the answer, which may hold a secret's value.
  if (name === 'SyntaxError') return 'an unreadable answer';
  if (error instanceof ConnectError) return message;
  return name === 'TimeoutError' && code === 'ETIMEDOUT'
    ? 'AWS did not answer in time'
    : plainText(`${code ?? name}: ${message}`);
}

export function storeError(service: Service, doing: string, error: unknown): StoreError {
  if (error instanceof StoreError) return error;
  if (error instanceof LoginError) return new StoreError(`${service}-failed`, error.message, error.cure);
  if (error instanceof ConnectError && error.fault !== 'unreachable') {
    const message = `Could not ${doing} (${error.message})`;
    return new StoreError(`${service}-failed`, message, CONNECT_CURES[error.fault], {
      retryable: true,
      mayHaveLanded: true,
    });
  }
  const { name = 'Error', message = '', $metadata = {} } = error as SdkError;
  const status = $metadata.httpStatusCode ?? 0;
  const refused = status >= 400 && status < 500;
  const cure = CURES.find(
    ([pattern, , only = service]) => only === service && pattern.test(`${name} ${message}`),
  )?.[1];
  return new StoreError(
    `${service}-failed`,
    `Could not ${doing} (${detailOf(error as SdkError)})`,
    cure ?? 'Try again. If it lasts, check the AWS Health Dashboard and the route to AWS.',
    {
      retryable: !cure && (!refused || /Throttl|Exceeded|TooMany/.test(name)),
      mayHaveLanded: !refused || ($metadata.attempts ?? 1) > 1,
      // A bug, ours or the SDK's, and no fault of AWS.
      cause: error instanceof TypeError || error instanceof RangeError ? error : undefined,
    },
  );
}

/** Runs SDK calls, and turns whatever they throw into an error that explains itself. */
export async function explained<T>(service: Service, doing: string, call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw storeError(service, doing, error);
  }
}
