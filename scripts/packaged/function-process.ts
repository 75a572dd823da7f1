import { fork, type ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { localAwsEnvironment } from '../../drill/aws/isolate.ts';
import type { LocalAws } from '../../drill/aws/local-aws.ts';
import type { HostReply } from './host.ts';
import type { Packaged } from './package.ts';

/** One packaged function in a process of its own, on the Node that LAMBDA_NODE names. */
export class FunctionProcess {
  output = '';
  private readonly child: ChildProcess;

  constructor(
    { folder }: Packaged,
    name: string,
    { url, stack }: LocalAws,
    settings: Record<string, string> = {},
  ) {
    const env = {
      ...localAwsEnvironment(url),
      LAMBDA_TASK_ROOT: join(folder, name),
      LOCKDOWN_STAGE: stack.stage,
      TRIGGER_TOPIC_ARN: stack.triggerTopicArn,
      FOLLOW_UP_TOPIC_ARN: stack.followUpTopicArn,
      NOTIFICATION_TOPIC_ARN: stack.notificationTopicArn,
      ROLE_ARNS: stack.roleArns?.join(),
      ...settings,
    };
    const bundle = join(folder, name, 'functions', `${name}.js`);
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
