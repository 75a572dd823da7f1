export const NOON_BASE_URL = 'https://noon-api-gateway.noon.partners';

const LOOPBACK_HOST = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** Says why keys must not be managed through this address, or nothing when they may. */
export function baseUrlFault(text: string): string | undefined {
  if (!URL.canParse(text)) return `is not a URL. Use ${NOON_BASE_URL}`;
  const url = new URL(text);
  if (url.hostname.includes('sandbox')) {
    return `is a sandbox, which reports success and revokes nothing. Use ${NOON_BASE_URL}`;
  }
  if (url.protocol !== 'https:' && !(url.protocol === 'http:' && LOOPBACK_HOST.test(url.hostname))) {
    return 'must start with https:// (http is for loopback only)';
  }
  if (url.pathname !== '/' || url.search || url.hash || url.username || url.password) {
    return `must be a host alone, with no path, query or user, as in ${NOON_BASE_URL}`;
  }
  return undefined;
}
