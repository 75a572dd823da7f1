// What a backend does when a seller comes back from Noon's consent page. It keeps no key, and writes none to a log.
// Its role needs examples/oauth-callback.iam.json.
import { setTimeout as sleep } from 'node:timers/promises';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import type { NoonApp } from './noon-app.ts';

export interface OAuthSettings {
  /** Logged in as your own service account. */
  noon: NoonApp;
  clientId: string;
  clientSecret: string;
  /** As in noon-lockdown-prod-accounts. */
  functionName: string;
  group: string;
}

/** Store these with the seller. */
export interface Seller {
  account: string;
  secret: string;
  projectCode: string;
}

type AddResult =
  (Seller & { outcome: 'added' }) | { outcome: 'failed'; error: string; cure: string; retryable: boolean };

const ATTEMPTS = 4;

// A call may wait a minute and a half for one that crashed.
const lambda = (): LambdaClient =>
  new LambdaClient({ requestHandler: { requestTimeout: 120_000, throwOnRequestTimeout: true } });

async function post(noon: NoonApp, call: string, body: object): Promise<Record<string, unknown>> {
  const response = await noon.request(`/identity/oauth/v1/token/${call}`, {
    method: 'POST',
    body: JSON.stringify(body),
  });
  // The answer may hold a token or a key, so no error quotes it.
  const answer = response.ok ? await response.json().catch(() => undefined) : undefined;
  if (!answer)
    throw new Error(`Noon answered the token's ${call} with ${response.status}, and no JSON to use.`);
  return answer as Record<string, unknown>;
}

/** Undefined if the function crashed. */
async function invoke(FunctionName: string, request: object): Promise<AddResult | undefined> {
  const { FunctionError, Payload } = await lambda().send(
    new InvokeCommand({ FunctionName, Payload: JSON.stringify(request) }),
  );
  if (FunctionError) return undefined;
  return (JSON.parse(Payload?.transformToString() ?? '') as { results: AddResult[] }).results[0];
}

/** Noon gives the key only once, so the call is repeated until it has an answer. A repeat does no harm. */
async function join(functionName: string, request: object): Promise<Seller> {
  for (let attempt = 1; ; attempt++) {
    const result = await invoke(functionName, request).catch((error: unknown) => {
      if (attempt === ATTEMPTS) throw error;
    });
    if (result?.outcome === 'added')
      return { account: result.account, secret: result.secret, projectCode: result.projectCode };

    if (attempt === ATTEMPTS || (result && !result.retryable))
      throw new Error(
        result ? `${result.error}. ${result.cure}` : `${functionName} keeps failing: see its log.`,
      );
    await sleep(250 * 2 ** attempt);
  }
}

/** `state` is the random value that you put into the consent link, and kept in this seller's own session. */
export async function handleCallback(
  { noon, clientId, clientSecret, functionName, group }: OAuthSettings,
  query: URLSearchParams,
  seller: { state: string; name?: string; label?: string },
): Promise<Seller> {
  const code = query.get('code');
  if (!seller.state || query.get('state') !== seller.state)
    throw new Error('This callback is not for this seller.');
  if (!code) throw new Error('The seller did not approve.');

  const credentials = { client_id: clientId, client_secret: clientSecret };
  const { access_token } = await post(noon, 'create', {
    grant_type: 'authorization_code',
    code,
    ...credentials,
  });
  const key = await post(noon, 'exchange', { access_token });

  return join(functionName, { action: 'add', group, name: seller.name, label: seller.label, key });
}
