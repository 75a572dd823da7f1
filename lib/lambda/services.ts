import { packFollowUp } from '../core/follow-up.ts';
import type { StackInfo } from '../core/stack-names.ts';
import type { Log } from '../core/stores.ts';
import { toBulletin } from '../notify/bulletin.ts';
import { toNotification } from '../notify/notification.ts';
import { findAccount, type Policy } from '../policy/policy.ts';
import { Records } from '../workflows/accounts/records.ts';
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
  const { clock, secrets, topics } = ports;
  const records = new Records(ports.ledger, policy);
  return {
    policy,
    clock,
    log,
    ledger: records,
    records,
    secrets,
    responder,
    async notify(entries) {
      const { format, channels = [] } = policy.notifications;
      const sending = [topics.notify(toNotification(entries, format, stack))];
      // News of a channel that is down goes by the topic alone, or it could feed itself.
      const [first, ...rest] = channels.length > 0 ? entries.filter(({ action }) => action !== 'notify') : [];
      if (first) {
        const bulletin = toBulletin(
          [first, ...rest],
          stack,
          (name) => findAccount(policy, name) && records.placeOf(name),
        );
        sending.push(topics.followUp('channels', JSON.stringify({ bulletin })));
      }
      await Promise.allSettled(sending);
      await Promise.all(sending);
    },
    async followUp(followUp) {
      const { task } = followUp;
      const to = task === 'lockdown' || task === 'restart' ? task : 'reissue';
      for (const message of packFollowUp(followUp)) await topics.followUp(to, message);
    },
  };
}
