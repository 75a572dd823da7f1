import { StoreError } from '../core/stores.ts';
import { plainText } from '../core/text.ts';

type SdkError = Partial<NodeJS.ErrnoException> & {
  $metadata?: { httpStatusCode?: number; attempts?: number };
};

const CURES: [RegExp, string][] = [
  [/Region is missing/, 'Set AWS_REGION, or give --region.'],
  [
    /Credentials|ExpiredToken|UnrecognizedClient|InvalidClientToken/,
    'Log in to AWS, and check that the profile in --profile or AWS_PROFILE exists.',
  ],
  [
    /AccessDenied|AuthorizationError/,
    "Check the caller's IAM permissions; for a function, deploy again after any change of policy.",
  ],
  [/Decryption|Encryption|KMS/, "Add the secret's KMS key to stack.secretsKmsKeyArns and deploy."],
  [/NotFound/, 'Check the stage and the region, and that the stack is deployed.'],
  [/InvalidRequest/, 'If the secret is scheduled for deletion, restore it.'],
];

export function isAwsError(error: unknown, name: string): boolean {
  return error instanceof Error && error.name === name;
}

export function storeError(
  service: 'ledger' | 'secrets' | 'topic' | 'aws',
  doing: string,
  error: unknown,
): StoreError {
  if (error instanceof StoreError) return error;
  const { name = 'Error', message = '', code, $metadata = {} } = error as SdkError;
  const status = $metadata.httpStatusCode ?? 0;
  const refused = status >= 400 && status < 500;
  const cure = CURES.find(([pattern]) => pattern.test(`${name} ${message}`))?.[1];
  // A parser's message quotes the answer, which may hold a secret's value.
  const detail = name === 'SyntaxError' ? 'an unreadable answer' : plainText(`${code ?? name}: ${message}`);
  return new StoreError(
    `${service}-failed`,
    `Could not ${doing} (${detail})`,
    cure ?? 'Try again. If it lasts, check the AWS Health Dashboard and the route to AWS.',
    !cure && (!refused || /Throttl|Exceeded|TooMany/.test(name)),
    !refused || ($metadata.attempts ?? 1) > 1,
  );
}

/** Runs SDK calls, and turns whatever they throw into an error that explains itself. */
export async function explained<T>(
  service: Parameters<typeof storeError>[0],
  doing: string,
  call: () => Promise<T>,
): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw storeError(service, doing, error);
  }
}
