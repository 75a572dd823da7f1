// How an application rides out a lockdown or a renewal: when a login is refused, it reads its key again.
import { randomUUID, sign } from 'node:crypto';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';

interface KeyFile {
  key_id: string;
  private_key: string;
  project_code: string;
}

const HEADERS = { 'user-agent': 'my-shop/1', 'content-type': 'application/json' };
const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

export class NoonApp {
  private readonly secrets = new SecretsManagerClient();
  private key: KeyFile | undefined;
  private cookie: string | undefined;

  constructor(
    private readonly baseUrl: string,
    private readonly secretName: string,
  ) {}

  async get(path: string): Promise<Response> {
    const send = (cookie: string): Promise<Response> =>
      fetch(this.baseUrl + path, { headers: { ...HEADERS, cookie }, redirect: 'manual' });
    const response = await send((this.cookie ??= await this.openSession()));
    // Noon answers a dead session with a redirect or a 401.
    if (response.status !== 307 && response.status !== 401) return response;
    return send((this.cookie = await this.openSession()));
  }

  private async openSession(): Promise<string> {
    const cookie =
      (this.key && (await this.logIn(this.key))) ?? (await this.logIn((this.key = await this.readKey())));
    if (!cookie) throw new Error('Noon refuses the stored key. The account may be locked: try again later.');
    return cookie;
  }

  private async readKey(): Promise<KeyFile> {
    const { SecretString = '' } = await this.secrets.send(
      new GetSecretValueCommand({ SecretId: this.secretName }),
    );
    try {
      return JSON.parse(SecretString) as KeyFile;
    } catch {
      // The parser's own message would quote the private key.
      throw new Error(`The secret ${this.secretName} is not JSON.`);
    }
  }

  private async logIn(key: KeyFile): Promise<string | undefined> {
    const unsigned = `${encode({ alg: 'RS256', typ: 'JWT' })}.${encode({ sub: key.key_id, iat: Math.floor(Date.now() / 1000), jti: randomUUID() })}`;
    const token = `${unsigned}.${sign('sha256', Buffer.from(unsigned), key.private_key).toString('base64url')}`;
    const body = JSON.stringify({ token, default_project_code: key.project_code });
    const response = await fetch(`${this.baseUrl}/identity/public/v1/api/login`, {
      method: 'POST',
      headers: HEADERS,
      body,
      // A redirect would carry the signed token to wherever it points.
      redirect: 'manual',
    });
    if (
      response.status === 429 ||
      response.status >= 500 ||
      (response.status >= 300 && response.status < 400)
    )
      throw new Error(`Noon answered ${response.status}.`);
    return response.ok
      ? response.headers
          .getSetCookie()
          .map((line) => line.split(';')[0])
          .join('; ')
      : undefined;
  }
}
