import { fork, type ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import type { HostReply } from './host.ts';

/** A bundle in a process of its own, on the Node that LAMBDA_NODE names. `folder` holds the bundled host. */
export class HostProcess {
  output = '';
  private readonly child: ChildProcess;

  constructor(folder: string, bundle: string, env: NodeJS.ProcessEnv) {
    this.child = fork(join(folder, 'host.js'), [bundle], {
      env,
      cwd: folder,
      execPath: process.env.LAMBDA_NODE,
      execArgv: [],
      silent: true,
    });
    for (const stream of [this.child.stdout, this.child.stderr])
      stream?.on('data', (chunk) => (this.output += String(chunk)));
  }

  invoke(event: unknown): Promise<HostReply> {
    return new Promise((resolve, reject) => {
      const onExit = (): void =>
        reject(new Error(`The function's process ended:\n${this.output.slice(-2000)}`));
      this.child.once('exit', onExit).once('message', (reply: HostReply) => {
        this.child.off('exit', onExit);
        resolve(reply);
      });
      this.child.send({ event });
    });
  }

  stop(): void {
    this.child.removeAllListeners('exit').kill();
  }
}
