import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { localAwsEnvironment } from '../../../drill/aws/isolate.ts';
import type { Guard } from './guard.ts';
import type { AwsRequest, Reply } from './wire.ts';

const INSTALLER = fileURLToPath(new URL('install-moto.sh', import.meta.url));
/** What moto's CloudFormation calls a queue's host. */
const REAL_QUEUE_HOST = /https:\/\/(sqs\.[\w-]+|queue)\.amazonaws\.com/g;

export async function motoCommand(): Promise<string> {
  return process.env.MOTO_SERVER || (await promisify(execFile)('bash', [INSTALLER])).stdout.trim();
}

/** A plain moto on a free port of loopback. */
export class Moto {
  private constructor(
    private readonly child: ChildProcess,
    private readonly url: string,
  ) {}

  static async start(guard: Guard): Promise<Moto> {
    const env = {
      PATH: process.env.PATH,
      ...localAwsEnvironment('http://127.0.0.1:9'),
      ...guard.environment,
    };
    const child = spawn(await motoCommand(), ['-H', '127.0.0.1', '-p', '0'], {
      env,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    const url = await new Promise<string>((resolve, reject) => {
      let said = '';
      child.stderr.on('data', (chunk) => {
        said = (said + String(chunk)).slice(-4000);
        const [, found] = /Running on (http:\/\/127\.0\.0\.1:\d+)\s/.exec(said) ?? [];
        if (found) resolve(found);
      });
      child.on('error', reject).on('close', () => reject(new Error(`moto did not start:\n${said}`)));
    });
    if (guard.programs.includes('python')) return new Moto(child, url);
    child.kill();
    throw new Error('moto started without its guard. MOTO_SERVER must name a command that keeps PYTHONPATH.');
  }

  /** Passes a request on. Queue URLs in the answer lead back to where the request came in. */
  async answer({ service, method, path, headers, body }: AwsRequest): Promise<Reply> {
    const { expect: _expect, 'transfer-encoding': _chunked, ...passed } = headers;
    const options = { method, path, headers: { ...passed, 'content-length': body.length }, agent: false };
    const [answer] = (await once(request(this.url, options).end(body), 'response')) as [IncomingMessage];
    const { connection: _connection, ...kept } = answer.headers;
    const reply = { status: answer.statusCode ?? 500, headers: kept, body: await buffer(answer) };
    if (service === 's3') return reply;
    const { 'content-length': _length, 'x-amz-crc32': _checksum, ...rest } = kept;
    const text = reply.body.toString().replace(REAL_QUEUE_HOST, `http://${headers.host}`);
    return { ...reply, headers: rest, body: text };
  }

  stop(): void {
    this.child.kill();
  }
}
