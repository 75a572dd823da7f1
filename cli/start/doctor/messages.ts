// Whether messages get through, to people and to the functions.
import { countQueued, countSubscribers } from '../../../lib/aws/monitoring.ts';
import { makeEntry } from '../../../lib/ledger/context.ts';
import { NO_ACCOUNT } from '../../../lib/ledger/report.ts';
import type { Policy } from '../../../lib/policy/policy.ts';
import { count } from '../../../lib/util/text.ts';
import type { DeployedStack } from '../../shared/deployed-stack.ts';
import { localIncident } from '../../shared/local-run.ts';
import type { CheckResult } from './check.ts';

export async function testTopic(stack: DeployedStack): Promise<CheckResult[]> {
  const reason = 'This is a test. Nothing is wrong, and nothing was revoked.';
  const incident = await localIncident(stack, 'doctor --notify');
  const run = await stack.startLocalRun();
  await run.notify([
    makeEntry(run, { action: 'notify', incident }, { account: NO_ACCOUNT, outcome: 'healthy', reason }),
  ]);
  return [
    {
      check: 'notifications',
      status: 'ok',
      detail: 'The topic took the test. See that the e-mail has arrived.',
    },
  ];
}

function cureOfSilence({ notifications }: Policy, pending: number): string {
  if (pending > 0) return 'Click the link in the confirmation e-mail from AWS.';
  return notifications.emails.length > 0
    ? 'The link was not clicked in time, or the address has unsubscribed. Take it out of notifications.emails and deploy, then put it back and deploy.'
    : 'Add notifications.emails to the policy and deploy.';
}

export async function checkSubscribers({ aws, info, policy }: DeployedStack): Promise<CheckResult[]> {
  const check = 'notifications';
  const { confirmed, pending } = await countSubscribers(aws, info.notificationTopicArn);
  if (confirmed > 0) return [{ check, status: 'ok', detail: `${count(confirmed, 'confirmed subscriber')}.` }];
  const hasChannel = Boolean(policy.notifications.channels?.length);
  const detail = `There is no confirmed subscriber yet, so nobody would be told${hasChannel ? ' of a channel that is down' : ''}.`;
  return [{ check, status: hasChannel ? 'warning' : 'failed', detail, cure: cureOfSilence(policy, pending) }];
}

export async function checkQueue({ aws }: DeployedStack, url: string): Promise<CheckResult[]> {
  const check = `queue ${url.split('/').at(-1)}`;
  const waiting = await countQueued(aws, url);
  if (waiting === 0) return [{ check, status: 'ok', detail: 'Empty.' }];
  return [
    {
      check,
      status: 'failed',
      detail: `It holds ${count(waiting, 'event')} that never got through.`,
      cure: 'Read them, lock what still needs it, then purge the queue (`noon-lockdown manual recovery`).',
    },
  ];
}
