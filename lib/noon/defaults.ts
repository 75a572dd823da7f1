import { isSecure } from '../net/web.ts';

/** Noon's limit for each kind of call, in each project. */
export const NOON_REQUESTS_PER_MINUTE = 1500;
export const NOON_TIMEOUT_SECONDS = 10;

export const NOON_BASE_URL = 'https://noon-api-gateway.noon.partners';

/** Says why the text is not a valid base URL, or returns undefined if it is one. */
export function hostFault(text: string, example: string): string | undefined {
  if (!URL.canParse(text)) return `is not a URL. Use ${example}`;
  const url = new URL(text);
  if (!isSecure(url)) return 'must start with https:// (http is for loopback only)';
  if (url.pathname !== '/' || url.search || url.hash || url.username || url.password) {
    return `must be a host alone, with no path, query or user, as in ${example}`;
  }
  return undefined;
}

/** Says why keys must not be managed through this URL, or returns undefined if they may. */
export function baseUrlFault(text: string): string | undefined {
  return URL.canParse(text) && new URL(text).hostname.includes('sandbox')
    ? `is a sandbox, which reports success and revokes nothing. Use ${NOON_BASE_URL}`
    : hostFault(text, NOON_BASE_URL);
}
