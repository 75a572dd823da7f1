import { ConnectError } from './connect.ts';

/** The error never quotes the address, which may hold a password. */
export function parseProxy(text: string, where: string): URL {
  const address = text.includes('://') ? text.trim() : `http://${text.trim()}`;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.pathname === '/' && !url.search && !url.hash) return url;
  throw new ConnectError(
    'proxy-failed',
    `${where} is not like http://HOST:PORT or https://USER:PASSWORD@HOST:PORT, with any / ? or # in the password percent-encoded`,
  );
}

/** As in curl, a NO_PROXY entry covers its subdomains too. */
function isExempt(target: URL, entry: string): boolean {
  if (entry === '*') return true;
  const [, name = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  const bare = (host: string): string => host.replace(/^\*?\.|[[\]]/g, '').toLowerCase();
  const isPort = !port || port === (target.port || (target.protocol === 'https:' ? '443' : '80'));
  return isPort && `.${bare(target.hostname)}`.endsWith(`.${bare(name)}`);
}

/** The proxy for an address, according to HTTPS_PROXY and NO_PROXY. Loopback is not exempt by default. */
export function proxyInEnvironment(target: URL, environment = process.env): URL | undefined {
  const proxy = environment.https_proxy?.trim() || environment.HTTPS_PROXY?.trim();
  const exempt = (environment.no_proxy || environment.NO_PROXY || '').split(/[\s,;]+/).filter(Boolean);
  return !proxy || exempt.some((entry) => isExempt(target, entry))
    ? undefined
    : parseProxy(proxy, 'HTTPS_PROXY');
}
