import { withMembers } from '../lib/policy/members.ts';
import {
  allResponders,
  openGroups,
  parseAlarmArn,
  responderOf,
  selectNames,
  servicesOf,
  type Policy,
  type Trigger,
} from '../lib/policy/policy.ts';
import { listMembers } from '../lib/run/load-members.ts';
import type { StandInAlarm } from './aws/cloudwatch.ts';
import type { KeyFile } from './noon/directory.ts';
import { ADDRESS, type World } from './world.ts';

/** A trigger that ends in * gets an alarm for each of its accounts, named with the account's name in place of the *. */
function alarmsOf(trigger: Trigger, policy: Policy, topic: string): StandInAlarm[] {
  const { alarm, accountFrom } = trigger;
  if (!alarm) return [];
  return selectNames(policy, trigger)
    .slice(0, alarm.endsWith('*') ? undefined : 1)
    .map((name) => ({
      AlarmName: alarm.replace(/\*$/, name),
      StateValue: 'OK',
      ActionsEnabled: true,
      AlarmActions: [topic],
      Dimensions: accountFrom ? [{ Name: accountFrom, Value: name }] : [],
    }));
}

/**
 * Gives each account of a user's policy a simulated twin with a key, each open group one member, and each responder an owner account. Nothing
 * of the policy leads out of this machine: Noon's address is replaced, the proxy and the channels dropped, and every alarm made local.
 */
export async function stockPolicy(world: World, given: Policy): Promise<Record<string, KeyFile>> {
  const { directory } = world.noon;
  const baseUrl = await world.noon.urlFrom(given.responder.egressIps?.[0] ?? ADDRESS.functions);
  const triggers = given.triggers.map((trigger) => ({
    ...trigger,
    alarm: parseAlarmArn(trigger.alarm ?? '')?.name ?? trigger.alarm,
  }));
  const notifications = { ...given.notifications, channels: undefined };
  const policy = {
    ...given,
    triggers,
    notifications,
    noon: { ...given.noon, baseUrl, proxySecret: undefined },
  };
  const projectOf = ({ projectCode = 'PRJ1234' }: Policy['responder']): string => projectCode;
  const keys: Record<string, KeyFile> = {};
  const store = (secret: string, key: KeyFile): void =>
    world.aws.secrets.set(secret.replace(/^arn:.*:secret:/, ''), JSON.stringify(key));
  for (const [index, responder] of allResponders(policy).entries()) {
    const name = index === 0 ? 'owner' : `owner-${index + 1}`;
    keys[name] = directory.addKey(
      directory.addAccount(`drill-${name}`, { isOwner: true, project: projectOf(responder) }),
    );
    store(responder.secret, keys[name]);
  }
  for (const account of policy.accounts) {
    const { name, channelIdentifier, userCode, secret } = account;
    const traits = {
      project: projectOf(responderOf(policy, account)),
      ...(channelIdentifier && { channelIdentifier }),
      ...(userCode && { userCode }),
    };
    const key = directory.addKey(directory.addAccount(name.toLowerCase(), traits));
    keys[name in keys ? `account-${name}` : name] = key;
    if (secret) store(secret, key);
    for (const service of servicesOf(account)) world.aws.ecs.add(service);
  }
  for (const service of openGroups(policy).flatMap(servicesOf)) world.aws.ecs.add(service);
  world.install(policy);

  for (const group of openGroups(policy)) {
    const name = `${group.name.slice(0, 50)}-member`;
    const project = projectOf(responderOf(policy, group));
    const key = directory.addKey(directory.addAccount(name.toLowerCase(), { project }));
    const { results } = await world.invoke('accounts', { action: 'add', group: group.name, name, key });
    if (results[0]?.outcome === 'added') keys[name] = world.keyInSecret(group.secretPrefix + name);
  }

  const guarded = withMembers(policy, (await listMembers(world.deployed.ports.ledger)).members);
  world.aws.alarms.push(
    ...triggers.flatMap((trigger) => alarmsOf(trigger, guarded, world.aws.stack.triggerTopicArn)),
  );
  await world.invoke('sweep', {});
  return keys;
}
