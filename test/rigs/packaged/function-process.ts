import { join } from 'node:path';
import { localAwsEnvironment } from '../../../drill/aws/isolate.ts';
import type { LocalAws } from '../../../drill/aws/local-aws.ts';
import { HostProcess } from './host-process.ts';
import type { Packaged } from './package.ts';

/** One packaged function, aimed at the stand-ins. */
export class FunctionProcess extends HostProcess {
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
    super(folder, join(folder, name, 'functions', `${name}.js`), env);
  }
}
