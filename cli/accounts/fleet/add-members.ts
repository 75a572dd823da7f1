// `add` for an open group: the accounts function does the work, with no deploy and no policy file.
import pMap from 'p-map';
import { failed, NO_ACCOUNT, type Result } from '../../../lib/ledger/report.ts';
import { openGroups, withAnyOf } from '../../../lib/policy/policy.ts';
import { count, listNames } from '../../../lib/util/text.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { DeployedStack } from '../../shared/deployed-stack.ts';
import { summarize } from '../../shared/print-report.ts';
import { printTable } from '../../shared/tables.ts';
import { confirm, EXIT, print, printJson, say, showBar, showProgress } from '../../shared/terminal.ts';
import { refuseAll } from './additions.ts';
import type { GivenAccount } from './new-accounts.ts';

/** A new AWS account may run ten functions at once, and a lockdown must find room. */
const AT_ONCE = 6;

interface JoinOptions extends GlobalOptions {
  yes?: boolean;
  verify: boolean;
}

function faultOf({ groups, allowedIps, keyText }: GivenAccount, open: Set<string>): string | undefined {
  const group = groups.find((name) => open.has(name));
  if (!group) return 'is for no open group, and others are. Add it with a command of its own';
  if (groups.length > 1) return `a member of ${group} can be in no other group`;
  if (allowedIps.length > 0) return `a member takes its addresses from ${group}, so give none`;
  return keyText === undefined ? `needs a key file to join ${group}` : undefined;
}

/** Those that a call would not change. One that still has the key it joined with is sent again, to finish that. */
async function settledAmong(
  { policy, ledger }: DeployedStack,
  given: GivenAccount[],
): Promise<Set<GivenAccount>> {
  const members = new Map(given.map((one) => [one, withAnyOf(policy, one)]));
  const rows = await ledger.readMany([...members.values()].flatMap((account) => account?.name ?? []));

  const isSettled = (one: GivenAccount): boolean => {
    const { member, name = '' } = members.get(one) ?? {};
    if (!member || member.group !== one.groups[0] || (one.isNamed && one.name && one.name !== name))
      return false;
    return member.firstKeyId === one.key?.keyId && rows.get(name)?.key?.id !== member.firstKeyId;
  };
  return new Set(given.filter(isSettled));
}

async function callFor(stack: DeployedStack, one: GivenAccount): Promise<Result[]> {
  const { groups, name, label, keyText, where } = one;
  const request = {
    action: 'add',
    group: groups[0],
    name,
    label,
    key: keyText,
    requestedBy: await stack.caller,
  };
  const results = await stack.invoke('accounts', request).then(
    (report) => report.results,
    (error: unknown) => [failed(NO_ACCOUNT, error)],
  );
  return results.map((result) =>
    result.outcome === 'failed' ? { ...result, error: `${where}: ${result.error}` } : result,
  );
}

export async function addMembers(given: GivenAccount[], options: JoinOptions): Promise<number> {
  const stack = await DeployedStack.open(options);
  const open = new Set(openGroups(stack.policy).map(({ name }) => name));
  refuseAll([
    ...(options.verify
      ? []
      : ['--no-verify: only a login shows whose key it is, so no member joins without one']),
    ...given.flatMap((one) =>
      [faultOf(one, open)].flatMap((fault) => (fault ? `${one.where}: ${fault}` : [])),
    ),
  ]);

  const settled = await settledAmong(stack, given);
  const toAdd = given.filter((one) => !settled.has(one));
  showProgress('');
  if (toAdd.length > 0) {
    const groups = listNames([...new Set(toAdd.flatMap((one) => one.groups))]);
    say(
      `This adds ${count(toAdd.length, 'account')} to ${groups} (${stack.place}).\nEach gets a new key in its secret at once. The key in its file stops working after ${count(stack.policy.sweep.overlapHours, 'hour')}.`,
    );
    await confirm('Add them?', options.yes);
  }

  let done = 0;
  const call = (one: GivenAccount): Promise<Result[]> =>
    callFor(stack, one).finally(() => showBar('Adding', ++done, toAdd.length));
  const results = (await pMap(toAdd, call, { concurrency: AT_ONCE })).flat();
  showProgress('');

  const added = results.flatMap((result) => (result.outcome === 'added' ? result : []));
  const failures = results.filter(({ outcome }) => outcome !== 'added' && outcome !== 'renewed');
  if (options.json) printJson({ added: added.map(({ account }) => account), deployed: false, results });
  else {
    if (added.length > 0)
      await printTable(
        ['ACCOUNT', 'SECRET', 'PROJECT'],
        added.map(({ account, secret = '-', projectCode = '-' }) => [account, secret, projectCode]),
      );
    print(`Added ${count(added.length, 'member')} (${settled.size} there already).`);
    for (const result of failures) print([summarize('add', result), ...(result.notes ?? [])].join(' '));
  }

  if (failures.length === 0) return EXIT.ok;
  say('KEEP the key files. Mend those, and run the same command again. It goes on from there.');
  return EXIT.notWell;
}
