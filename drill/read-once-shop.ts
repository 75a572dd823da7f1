import { setTimeout as sleep } from 'node:timers/promises';
import { execa, type ResultPromise } from 'execa';
import { SECOND } from '../lib/util/time.ts';
import { localAwsEnvironment } from './aws/isolate.ts';
import type { NoonCall } from './noon/simulator.ts';
import { ADDRESS, type World } from './world.ts';

/** Like most real integrations: it takes three variables at start, and knows nothing of AWS. */
const PROGRAM = `
const { NOON_KEY_ID, NOON_PRIVATE_KEY, NOON_PROJECT_CODE, NOON_URL } = process.env;
const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
async function logIn() {
  const claims = { sub: NOON_KEY_ID, iat: Math.floor(Date.now() / 1000), jti: crypto.randomUUID() };
  const unsigned = encode({ alg: 'RS256' }) + '.' + encode(claims);
  const signature = require('node:crypto').sign('sha256', Buffer.from(unsigned), NOON_PRIVATE_KEY);
  const token = unsigned + '.' + signature.toString('base64url');
  const body = JSON.stringify({ token, default_project_code: NOON_PROJECT_CODE });
  await fetch(NOON_URL + '/identity/public/v1/api/login', { method: 'POST', body });
  setTimeout(logIn, 500);
}
logIn();`;
const TIMEOUT_MS = 90 * SECOND;

const claimsOf = ({ body }: NoonCall): string =>
  Buffer.from(String(body.token).split('.')[1] ?? '', 'base64url').toString();

/** That program under the real `run` command. What it does is read from the simulator, and never from the program. */
export class ReadOnceShop {
  private constructor(
    private readonly world: World,
    private readonly secret: string,
    private readonly process: ResultPromise,
  ) {}

  /** `command` is how to start noon-lockdown. The world must log no one else in with the shop's keys. */
  static async start(
    world: World,
    secret: string,
    [program = '', ...args]: string[],
    flags: string[],
  ): Promise<ReadOnceShop> {
    const env = { ...localAwsEnvironment(world.aws.url), NOON_URL: await world.noon.urlFrom(ADDRESS.shop) };
    const words = [...args, 'run', '--secret', secret, ...flags, '--', process.execPath, '-e', PROGRAM];
    return new ReadOnceShop(world, secret, execa(program, words, { env, reject: false, stdio: 'ignore' }));
  }

  /** From the secret's last change until Noon gives this answer to a login with its key. Nothing if it never does. */
  async msUntilLogin(status: 200 | 400): Promise<number | undefined> {
    const { noon, clock, aws } = this.world;
    const keyId = this.world.keyInSecret(this.secret).key_id;
    const described = aws.secrets.handle('DescribeSecret', { SecretId: this.secret });
    const changedAt = Math.round((described as { LastChangedDate: number }).LastChangedDate * SECOND);
    const isAwaited = (call: NoonCall): boolean =>
      call.at >= changedAt && call.status === status && claimsOf(call).includes(keyId);
    for (const giveUpAt = clock.now() + TIMEOUT_MS; clock.now() < giveUpAt; await sleep(20)) {
      const login = noon.calls.find(isAwaited);
      if (login) return login.at - changedAt;
      if (this.process.exitCode !== null) break;
    }
    return undefined;
  }

  async stop(): Promise<void> {
    this.process.kill();
    await this.process;
  }
}
