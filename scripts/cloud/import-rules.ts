// What CloudFormation's guide asks of an import, and the refusals that its users report.
import { isDeepStrictEqual } from 'node:util';
import { declared, type Stack, type Template } from './stacks.ts';

const TABLE = 'AWS::DynamoDB::Table';
const OPEN_TO_IMPORT =
  /^(REVIEW_IN_PROGRESS|(CREATE|UPDATE|IMPORT|UPDATE_ROLLBACK|IMPORT_ROLLBACK)_COMPLETE)$/;

export interface Imported {
  id: string;
  type: string;
  tableName: string;
}

export interface Account {
  stacks: Stack[];
  tableNames: string[];
}

export function importedIn(form: URLSearchParams): Imported[] {
  const ids = [...form].filter(([key]) => /^ResourcesToImport\.member\.\d+\.LogicalResourceId$/.test(key));
  return ids.map(([key, id]) => {
    const field = (name: string): string => form.get(key.replace('LogicalResourceId', name)) ?? '';
    const isByName = field('ResourceIdentifier.entry.1.key') === 'TableName';
    return {
      id,
      type: field('ResourceType'),
      tableName: isByName ? field('ResourceIdentifier.entry.1.value') : '',
    };
  });
}

function resourceFault(
  { id, type, tableName }: Imported,
  template: Template,
  account: Account,
): string | undefined {
  const resource = template.Resources[id];
  if (resource?.Type !== type) return `The template has no ${type} with the logical id ${id}`;
  if (type !== TABLE) return 'The rig imports only tables';
  if (!resource.DeletionPolicy) return `The resource to import, ${id}, must have a DeletionPolicy`;
  if (resource.Properties.TableName !== tableName) return `The identifier of ${id} must be its TableName`;
  if (!account.tableNames.includes(tableName)) return `The table ${tableName} was not found`;
  const owner = account.stacks.find((stack) =>
    declared<{ TableName?: string }>(stack, TABLE).some(({ TableName }) => TableName === tableName),
  );
  return owner && `${tableName} already exists in stack ${owner.name}`;
}

/** Why AWS would refuse this IMPORT change set, or nothing. */
export function importFault(form: URLSearchParams, template: Template, account: Account): string | undefined {
  const stack = account.stacks.find(({ name }) => name === form.get('StackName'));
  if (stack && !OPEN_TO_IMPORT.test(stack.status))
    return `The stack is ${stack.status} and can not be updated`;
  const imported = importedIn(form);
  if (imported.length === 0) return 'An import needs ResourcesToImport';
  const fault = imported.map((one) => resourceFault(one, template, account)).find(Boolean);
  if (fault) return fault;

  const present = stack?.template ?? { Resources: {} };
  const isNew = (id: string): boolean => !present.Resources[id] && imported.some((one) => one.id === id);
  const tags = [...form].flatMap(([field, key]) =>
    /^Tags\.member\.\d+\.Key$/.test(field) ? `${key}=${form.get(field.replace('Key', 'Value'))}` : [],
  );
  const changed = [
    ...Object.keys({ ...present.Resources, ...template.Resources }).filter(
      (id) => !isNew(id) && !isDeepStrictEqual(present.Resources[id], template.Resources[id]),
    ),
    ...(isDeepStrictEqual(present.Outputs ?? {}, template.Outputs ?? {}) ? [] : ['Outputs']),
    // A stack's present tags and role may be repeated.
    ...(tags.length === 0 || isDeepStrictEqual(new Set(tags), new Set(stack?.tags)) ? [] : ['Tags']),
    ...(form.has('RoleARN') && form.get('RoleARN') !== stack?.role ? ['RoleArn'] : []),
  ];
  return changed.length > 0 ? `An import cannot add, modify or remove [${changed.join(', ')}]` : undefined;
}
