// What `destroy` learns from the ledger, and does about the responders' keys.
import {
  markResponderKeysToRemove,
  endResponderKeys,
  keysToEnd,
} from '../../../lib/accounts/end-responder.ts';
import type { AwsSettings } from '../../../lib/aws/client-config.ts';
import { resourceName, stackFromEnvironment } from '../../../lib/aws/stack-names.ts';
import { AccountLedger } from '../../../lib/ledger/account-ledger.ts';
import { DynamoLedger } from '../../../lib/ledger/dynamo-table.ts';
import type { Incident } from '../../../lib/ledger/incident.ts';
import { failed } from '../../../lib/ledger/report.ts';
import type { Row } from '../../../lib/ledger/row-schema.ts';
import { tableState } from '../../../lib/ledger/table-state.ts';
import { expectFailedLogins } from '../../../lib/lockdown/heartbeat.ts';
import { keyHoldersOf, rowNamesOf, type ManagedSecret } from '../../../lib/policy/managed-secret.ts';
import type { Policy } from '../../../lib/policy/policy.ts';
import { admit, listMembers } from '../../../lib/run/load-members.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { tolerate } from '../../../lib/util/tolerate.ts';
import { removeThroughStack } from '../../keys/leaked-keys.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { DeployedStack, startLaptopRun } from '../../shared/deployed-stack.ts';
import { say, terminalLog } from '../../shared/terminal.ts';

export interface ResponderKeys {
  managed: ManagedSecret;
  ids: string[];
}

/** Every row of the policy, to which it adds the members, or with no policy those whose lockdowns are being tried. A deleted table has none. */
export async function readAllRows(
  policy: Policy | undefined,
  stage: string,
  aws: AwsSettings,
): Promise<Map<string, Row>> {
  const table = resourceName(stage, 'ledger');
  const ledger = new DynamoLedger(table, aws);
  try {
    if (!policy) return new Map((await ledger.list('wanted')).map((row) => [row.name, row]));
    admit({ policy }, (await listMembers(ledger)).members);
    return await new AccountLedger(ledger, policy).readMany(keyHoldersOf(policy).flatMap(rowNamesOf));
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    const isDeleted = await tableState(aws, table).then(
      (state) => !state,
      () => false,
    );
    if (isDeleted) return new Map();
    const message = `Nothing was removed: only the ledger can show that no lockdown is unfinished. ${error.message}`;
    throw new Problem(error.code, message, error.cure);
  }
}

/** Leaves out a secret that another stage uses, and a key that an application holds too. */
export function responderKeysIn(
  policy: Policy,
  rows: Map<string, Row>,
  sharedSecrets: string[],
): ResponderKeys[] {
  const inApplications = new Set(
    policy.accounts.flatMap(({ name }) => [rows.get(name)?.key?.id, rows.get(name)?.inSecret?.id]),
  );
  return keyHoldersOf(policy).flatMap(({ name, account, managed }) => {
    const row = rows.get(name);
    if (account || !managed || !row || sharedSecrets.includes(managed.secret)) return [];
    const ids = keysToEnd(row).map(({ id }) => id);
    return ids.length > 0 && !ids.some((id) => inApplications.has(id)) ? { managed, ids } : [];
  });
}

/** A key that is locked to the functions' addresses can be removed only from there, so before the stack goes. */
export async function revokeWhileStackStands(
  all: ResponderKeys[],
  options: GlobalOptions,
  incident: Incident,
): Promise<void> {
  const revoke = async ({ managed }: ResponderKeys): Promise<void> => {
    const stack = await DeployedStack.openListed(options);
    const run = await stack.startLocalRun();
    await markResponderKeysToRemove(run, managed, incident);
    say(`Revoking the responder's key in ${managed.secret}. From here on the stack guards nothing.`);
    await removeThroughStack(stack, [managed.name]);
    await expectFailedLogins(run, managed.name);
  };
  for (const keys of all.filter(({ managed }) => managed.egressIps.length > 0))
    await tolerate(terminalLog, `revoke the key in ${keys.managed.secret} through the stack`, revoke(keys));
}

/** The rest go last, so that a removal which fails leaves a kill switch that works. Gives the ids that may still work. */
export async function revokeFromHere(
  all: ResponderKeys[],
  { policy, stage, aws }: { policy: Policy; stage: string; aws: AwsSettings },
  incident: Incident,
): Promise<string[]> {
  const run = startLaptopRun(policy, stackFromEnvironment({ LOCKDOWN_STAGE: stage }), aws);
  const left: string[] = [];
  for (const { managed, ids } of all) {
    try {
      for (const reason of await endResponderKeys(run, managed, incident)) say(reason);
      left.push(...keysToEnd(await run.ledger.read(managed.name)).map(({ id }) => id));
    } catch (error) {
      say(`${failed(managed.name, error).error}.`);
      left.push(...ids);
    }
  }
  return left;
}
