import { resourceName, type StackInfo } from '../../lib/aws/stack-names.ts';
import type { Topics } from '../../lib/aws/topics.ts';
import { toBulletin, type RowFinder } from '../../lib/channels/make-bulletin.ts';
import { AccountLedger } from '../../lib/ledger/account-ledger.ts';
import { DynamoLedger } from '../../lib/ledger/dynamo-table.ts';
import type { Table } from '../../lib/ledger/store.ts';
import { toNotification } from '../../lib/notify/notification.ts';
import { findAccount, labelsIn, responderOf, type Policy } from '../../lib/policy/policy.ts';
import { isResponderRow, listedName, responderRowName } from '../../lib/policy/responder-names.ts';
import { packFollowUp } from '../../lib/run/follow-up.ts';
import type { Services } from '../../lib/run/run.ts';
import type { Log } from '../../lib/util/log.ts';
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
    (loading ??= import('../../lib/aws/topics.ts').then(({ SnsTopics }) => new SnsTopics(stack, aws)));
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
  const accountLedger = new AccountLedger(ports.ledger, policy, clock);
  const findRow: RowFinder = (name, type) => {
    const account = findAccount(policy, name);
    if (!account && !isResponderRow(listedName(name))) return undefined;
    if (type !== 'responder-down') return { name, row: accountLedger.idOf(name) };
    const row = account ? responderRowName(responderOf(policy, account).secret) : listedName(name);
    return { name: row, row };
  };
  return {
    policy,
    stage: stack.stage,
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
