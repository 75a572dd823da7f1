export const DEFAULT_STAGE = 'prod';

export type FunctionName = 'lockdown' | 'reissue' | 'sweep';

/** Names follow from the stage alone, so the command line needs no look-up to reach a stack. */
export function resourceName(stage: string, part: FunctionName | 'ledger'): string {
  return `noon-lockdown-${stage}-${part}`;
}

/** What a function is told about the stack that it runs in. */
export interface StackInfo {
  stage: string;
  region: string;
  triggerTopicArn: string;
  followUpTopicArn: string;
  notificationTopicArn: string;
  failureQueueUrls: string[];
}
