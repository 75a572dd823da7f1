import { DynamoLedger } from '../aws/ledger.ts';
import { toBulletin, type RowFinder } from '../channels/make-bulletin.ts';
import { packFollowUp } from '../core/follow-up.ts';
import { isResponderRow, listedName, responderRowName } from '../core/row.ts';
import { resourceName, type StackInfo } from '../core/stack-names.ts';
import type { Log, Table, Topics } from '../core/stores.ts';
import { toNotification } from '../notify/notification.ts';
import { findAccount, labelsIn, responderOf, type Policy } from '../policy/policy.ts';
import { AccountLedger } from '../workflows/ledger/account-ledger.ts';
import type { Services } from '../workflows/run/run.ts';
import { createResponders, type LoginPorts } from './login.ts';

/** Every way out of the process. */
export interface Ports extends Omit<LoginPorts, 'aws'> {
  ledger: Table;
  topics: Topics;
  /** Closes the idle connections. */
  hangUp(): void;
}

export function openPorts(stack: StackInfo, { aws, ...login }: LoginPorts): Ports {
  // Nothing is published before the keys are gone, so a cold start does not wait for the SNS client.
  let loading: Promise<Topics> | undefined;
  const topics = (): Promise<Topics> =>
    (loading ??= import('../aws/topics.ts').then(({ SnsTopics }) => new SnsTopics(stack, aws)));
  return {
    ...login,
    ledger: new DynamoLedger(resourceName(stack.stage, 'ledger'), aws),
    topics: {
      notify: async (notification) => (await topics()).notify(notification),
      followUp: async (to, message) => (await topics()).followUp(to, message),
    },
    hangUp() {
      login.noon.hangUp();
      aws.agents?.hangUp();
    },
  };
}

export function createServices(
  policy: Policy,
  stack: StackInfo,
  ports: Ports,
  log: Log,
  responder = createResponders(policy, ports),
): Services {
  const { clock, secrets, topics } = ports;
  const accountLedger = new AccountLedger(ports.ledger, policy);
  const findRow: RowFinder = (name, until) => {
    const account = findAccount(policy, name);
    if (!account && !isResponderRow(listedName(name))) return undefined;
    if (until === 'restored')
      return { name: account ? responderRowName(responderOf(policy, account).secret) : listedName(name) };
    const stored = accountLedger.storedNameOf(name);
    return { name, row: stored === name ? undefined : stored };
  };
  return {
    policy,
    clock,
    log,
    ledger: accountLedger,
    accountLedger,
    secrets,
    responder,
    async notify(entries) {
      const { format, channels = [] } = policy.notifications;
      const sending = [topics.notify(toNotification(entries, format, stack, labelsIn(policy)))];
      // The channels function passes news of a channel on by itself, so that it cannot feed itself.
      const [first, ...rest] = channels.length > 0 ? entries.filter(({ action }) => action !== 'notify') : [];
      if (first) {
        const bulletin = toBulletin([first, ...rest], stack, findRow, labelsIn(policy));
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
