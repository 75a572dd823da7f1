import type { AwsSettings } from '../../../lib/aws/client-config.ts';
import { resourceName } from '../../../lib/aws/stack-names.ts';
import { tableState, type TableState } from '../../../lib/ledger/table-state.ts';
import { tolerate } from '../../../lib/util/tolerate.ts';
import type { Template } from '../../../stack/template.ts';
import { terminalLog } from '../../shared/terminal.ts';
import { deployRefusal } from './failure.ts';
import { repairOf } from './stack-repair.ts';
import type { StackView } from './stack-view.ts';

/** A ledger that `destroy` or a failed first deploy left behind. The change set takes it in. */
export interface KeptTable {
  name: string;
  isProtected: boolean;
}

function checkFit(name: string, { status, mismatch }: TableState): void {
  if (mismatch)
    throw deployRefusal(
      `the table ${name} is there already, and cannot be the ledger because ${mismatch}`,
      'If it is a ledger, mend that or restore it from a backup. If not, delete it or use another --stage.',
    );
  if (status !== 'ACTIVE')
    throw deployRefusal(
      `the kept table ${name} is ${status}, and only an ACTIVE one can come back into the stack`,
      status.endsWith('ING')
        ? 'Wait until DynamoDB has finished, and run the same command again.'
        : 'Give DynamoDB the use of its KMS key again, or restore it from a backup under the same name.',
    );
}

/** Refuses a deploy that the table, or the lack of it, would spoil. */
export async function findKeptTable(
  stage: string,
  aws: AwsSettings,
  { state, template }: StackView,
): Promise<KeptTable | undefined> {
  const name = resourceName(stage, 'ledger');
  const looking = tableState(aws, name).then((table) => ({ table }));
  // A pipeline's role may have no right to look, and most deploys have nothing to find.
  const seen = await tolerate(terminalLog, 'see whether the stack has its table', looking);
  if (!template?.Resources.Ledger) {
    if (seen?.table) checkFit(name, seen.table);
    return seen?.table && { name, isProtected: seen.table.isProtected };
  }
  // The template of an unfinished change may list a table that was never made.
  if (seen && !seen.table && !repairOf(state))
    throw deployRefusal(
      `the stack's table ${name} has been deleted, and CloudFormation would not make it again`,
      'Restore it from a backup under the same name. Or, to start with no history and no locks, run `noon-lockdown destroy` and then `noon-lockdown setup`.',
    );
  return undefined;
}

export const describeKeptTable = ({ name }: KeptTable): string =>
  `The kept table ${name} comes back into the stack, with its history and its locks.`;

export function withoutProtection(template: Template): Template {
  const copy = structuredClone(template);
  delete copy.Resources.Ledger?.Properties.DeletionProtectionEnabled;
  return copy;
}
