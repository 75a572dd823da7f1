import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { CloudStack } from '../../lib/aws/cloud-stack.ts';
import { tableState, type TableState } from '../../lib/aws/ledger-table.ts';
import { importTable } from '../../lib/aws/stack-import.ts';
import { Problem, StoreError } from '../../lib/core/problem.ts';
import { resourceName, stackName } from '../../lib/core/stack-names.ts';
import { plainText } from '../../lib/core/text.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import type { Policy } from '../../lib/policy/policy.ts';
import type { Resources } from '../../stack/cloudformation.ts';
import { say, terminalLog } from '../terminal.ts';

const LOGICAL_ID = 'Ledger';
/** While the stack is in one of these, what it lists says nothing of what it will own. */
const UNDECIDED = /^(IMPORT|IMPORT_ROLLBACK|DELETE)_IN_PROGRESS$/;
/** A stack may go on listing a resource that it failed to make or has let go. */
const OWNED = /^(CREATE_COMPLETE|IMPORT_COMPLETE|UPDATE_)/;
const STACK_RIGHTS =
  'cloudformation:CreateChangeSet, DescribeChangeSet, ExecuteChangeSet and GetTemplate on the stack';
const TABLE_RIGHTS = 'dynamodb:Describe*, ListTagsOfResource and TagResource on the table';

/** A ledger that `destroy` left behind. Its name would make the deploy fail. */
export interface KeptTable {
  name: string;
  stage: string;
  aws: AwsSettings;
}

type Ownership = 'owned' | 'being-made' | 'none';

async function ownershipOf(stack: CloudStack): Promise<Ownership> {
  const { status } = (await stack.state()) ?? {};
  if (status === undefined || UNDECIDED.test(status)) return 'none';
  const listed = (await stack.resourceStatus(LOGICAL_ID)) ?? '';
  if (listed === 'CREATE_IN_PROGRESS') return 'being-made';
  return OWNED.test(listed) ? 'owned' : 'none';
}

const refusal = (cause: string, cure: string): Problem =>
  new Problem('deploy-failed', `Nothing was deployed: ${cause}.`, cure);

function checkFit(name: string, { status, mismatch }: TableState): void {
  if (mismatch)
    throw refusal(
      `the table ${name} is there already, and cannot be the ledger because ${mismatch}`,
      'If it is a ledger, mend that or restore it from a backup. If not, delete it or use another --stage.',
    );
  if (status !== 'ACTIVE')
    throw refusal(
      `the kept table ${name} is ${status}, and only an ACTIVE one can come back into the stack`,
      status.endsWith('ING')
        ? 'Wait until DynamoDB has finished, and run the same command again.'
        : 'Give DynamoDB the use of its KMS key again, or restore it from a backup under the same name.',
    );
}

/** Refuses a deploy that the table, or the lack of it, would spoil. */
export async function findKeptTable(stage: string, aws: AwsSettings): Promise<KeptTable | undefined> {
  const name = resourceName(stage, 'ledger');
  // A pipeline's role may have no right to look, and most deploys have nothing to find.
  const seen = await tolerate(
    terminalLog,
    'see whether the stack has its table',
    ownershipOf(new CloudStack(aws, stackName(stage))).then(async (ownership) => ({
      ownership,
      table: await tableState(aws, name),
    })),
  );
  if (seen?.ownership === 'owned' && !seen.table)
    throw refusal(
      `the stack's table ${name} has been deleted, and CloudFormation would not make it again`,
      'Restore it from a backup under the same name. Or, to start with no history and no locks, run `noon-lockdown destroy` and then `noon-lockdown setup`.',
    );
  if (seen?.ownership !== 'none' || !seen.table) return undefined;
  checkFit(name, seen.table);
  return { name, stage, aws };
}

export const describeKeptTable = ({ name }: KeptTable): string =>
  `The kept table ${name} comes back into the stack, with its history and its locks.`;

/** Serverless then finds a stack that owns the table, and adds the rest to it. */
export async function bringBack(
  { name, stage, aws }: KeptTable,
  resources: Resources,
  { tags = {}, deployRole }: Partial<Policy['stack']> = {},
): Promise<void> {
  say(`Bringing ${name} back into the stack.`);
  // An import changes no setting. Left out here, the protection is a change that the deploy then makes.
  const { Properties, ...resource } = resources[LOGICAL_ID] ?? {};
  const unprotected = { ...resource, Properties: { ...Properties, DeletionProtectionEnabled: undefined } };
  const importing = importTable(
    new CloudStack(aws, stackName(stage)),
    { logicalId: LOGICAL_ID, tableName: name, resource: unprotected },
    { tags, role: deployRole },
  );
  const reason = await importing.catch((error: unknown) => {
    if (!(error instanceof StoreError) || !/AccessDenied|ValidationError/.test(error.message)) throw error;
    return error.message;
  });
  if (reason === undefined) return;
  const cure = /AccessDenied|not authorized/i.test(reason)
    ? `Allow the caller ${STACK_RIGHTS}, and allow ${deployRole ?? 'the caller'} ${TABLE_RIGHTS}.`
    : 'Mend that. If another stack owns the table, take it out of that one or use another --stage.';
  throw refusal(
    `the kept table ${name} did not come back into the stack. ${plainText(reason, 400).replace(/\.$/, '')}`,
    `${cure} The table is unharmed, and the same command goes on from here.`,
  );
}
