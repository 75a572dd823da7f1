export interface WebAnswer {
  status: number;
  /** The start of the body. */
  text: string;
  retryAfterSeconds?: number;
}

/** Errors give only a code, never the URL, which is a secret. */
export interface Web {
  post(url: string, body: object): Promise<WebAnswer>;
}

const TIMEOUT_MS = 10_000;
const LOOPBACK_HOST = /^(localhost|127(\.\d+){3}|\[::1\])$/;

export const isSecure = ({ protocol, hostname }: URL): boolean =>
  protocol === 'https:' || (protocol === 'http:' && LOOPBACK_HOST.test(hostname));

export const fetchWeb: Web = {
  async post(url, body) {
    try {
      const response = await fetch(url, {
        method: 'POST',
        // Lambda freezes the process between calls, and a kept-alive connection may die unnoticed.
        headers: { 'content-type': 'application/json', connection: 'close' },
        body: JSON.stringify(body),
        redirect: 'manual',
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      const text = (await response.text().catch(() => '')).slice(0, 1000);
      const asked = response.headers.get('retry-after') ?? /"retry_after": ?(\d+)/.exec(text)?.[1];
      return { status: response.status, text, retryAfterSeconds: Number(asked) || undefined };
    } catch (error) {
      const { name, cause } = error as Error & { cause?: NodeJS.ErrnoException };
      throw new Error(
        name === 'TimeoutError' ? 'no answer in time' : (cause?.code ?? 'the connection failed'),
      );
    }
  },
};
