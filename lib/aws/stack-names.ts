import { HOUR } from '../util/time.ts';

export const DEFAULT_STAGE = 'prod';

/** How long a new stack may lack its first key before anyone is told. */
export const FIRST_KEY_WAIT_MS = HOUR;

export const METRIC_NAMESPACE = 'NoonLockdown';
/** These hold keys and call Noon. */
export const KEY_FUNCTION_NAMES = ['lockdown', 'reissue', 'sweep', 'accounts'] as const;
/** These do neither. */
const HELPER_NAMES = ['channels', 'restart'] as const;
export const FUNCTION_NAMES = [...KEY_FUNCTION_NAMES, ...HELPER_NAMES];

export type FunctionName = (typeof FUNCTION_NAMES)[number];
export type KeyFunctionName = (typeof KEY_FUNCTION_NAMES)[number];
export type HelperName = (typeof HELPER_NAMES)[number];

export function stackName(stage: string): string {
  return `noon-lockdown-${stage}`;
}

/** Where a new policy keeps its secrets. Another stage's are not under `noon/`, which production's roles may reach. */
export const secretFolder = (stage: string): string => (stage === DEFAULT_STAGE ? 'noon/' : `noon-${stage}/`);

/** Names follow from the stage alone, so the command line needs no look-up to reach a stack. */
export function resourceName(stage: string, part: FunctionName | 'ledger'): string {
  return `${stackName(stage)}-${part}`;
}

/** What a function is told about the stack that it runs in. */
export interface StackInfo {
  version?: string;
  stage: string;
  region: string;
  triggerTopicArn: string;
  followUpTopicArn: string;
  notificationTopicArn: string;
  failureQueueUrls: string[];
  /** Those of the functions. */
  roleArns?: string[];
}

/** A missing setting breaks the part that needs it, and so never stops a revocation. */
export function stackFromEnvironment(environment: NodeJS.ProcessEnv): StackInfo {
  return {
    version: environment.LOCKDOWN_VERSION,
    stage: environment.LOCKDOWN_STAGE ?? DEFAULT_STAGE,
    region: environment.AWS_REGION ?? '',
    triggerTopicArn: environment.TRIGGER_TOPIC_ARN ?? '',
    followUpTopicArn: environment.FOLLOW_UP_TOPIC_ARN ?? '',
    notificationTopicArn: environment.NOTIFICATION_TOPIC_ARN ?? '',
    failureQueueUrls: environment.FAILURE_QUEUE_URLS?.split(',') ?? [],
    roleArns: environment.ROLE_ARNS?.split(','),
  };
}

/** `region:account`, as in an ARN. */
export function homeOf({ triggerTopicArn }: StackInfo): string {
  return triggerTopicArn.split(':').slice(3, 5).join(':');
}

export interface StackPlace {
  awsAccount: string;
  region: string;
}

export function placeOf(stack: StackInfo): StackPlace {
  const [region = '', awsAccount = ''] = homeOf(stack).split(':');
  return { awsAccount, region };
}

export const describePlace = ({ awsAccount, region }: StackPlace): string =>
  `${region} of the AWS account ${awsAccount}`;

export const REGION_NAME = /^[a-z]+(-[a-z]+)+-\d+$/;

/** The SDK reads AWS_REGION alone, and the AWS CLI has taught people the other. */
export function regionInEnvironment(): string | undefined {
  return process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || undefined;
}
