import { packFollowUp } from '../core/follow-up.ts';
import type { StackInfo } from '../core/stack-names.ts';
import type { Log } from '../core/stores.ts';
import { toNotification } from '../notify/notification.ts';
import type { Policy } from '../policy/policy.ts';
import type { Services } from '../workflows/run.ts';
import { createResponders } from './noon-access.ts';
import type { Ports } from './ports.ts';

export function createServices(
  policy: Policy,
  stack: StackInfo,
  ports: Ports,
  log: Log,
  responder = createResponders(policy, ports),
): Services {
  const { clock, ledger, secrets, topics } = ports;
  return {
    policy,
    clock,
    log,
    ledger,
    secrets,
    responder,
    notify: async (entries) => topics.notify(toNotification(entries, policy.notifications.format, stack)),
    async followUp(followUp) {
      const to = followUp.task === 'lockdown' ? 'lockdown' : 'reissue';
      for (const message of packFollowUp(followUp)) await topics.followUp(to, message);
    },
  };
}
