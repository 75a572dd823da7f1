import type { AttributeValue, CreateTableCommandInput } from '@aws-sdk/client-dynamodb';
import { marshall, unmarshall } from '@aws-sdk/util-dynamodb';
import type * as z from 'zod/mini';
import { memberSchema, type Member } from '../policy/member-schema.ts';
import { targetId } from '../policy/policy.ts';
import { StoreError } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { isoTime } from '../util/time.ts';
import {
  EARLIER_FORMAT,
  format1Schema,
  GUARDED_NOTE_FIELD,
  upgradeEntry,
  upgradeGuardedNote,
  upgradeRow,
} from './migration.ts';
import { NOTE_SCHEMAS, type Notes } from './notes.ts';
import { entrySchema, rowSchema, type BaseRow, type Entry, type Row, type RowSchema } from './row-schema.ts';
import { damageProblem, emptyBaseRow, emptyRow, LEDGER_FORMAT, listingOf, MEMBERS } from './row.ts';
import type { ListedRow, StoredMembers } from './store.ts';

export type Item = Record<string, AttributeValue>;

/** Its key, the attribute of the same name, is `trail` for audit entries and a listing for some state rows. */
export const TRAIL_INDEX = 'trail';

/** Shared by the stack and the stand-in, so that they cannot drift apart. */
export const LEDGER_TABLE = {
  BillingMode: 'PAY_PER_REQUEST',
  AttributeDefinitions: ['pk', 'sk', 'trail'].map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
  KeySchema: [
    { AttributeName: 'pk', KeyType: 'HASH' },
    { AttributeName: 'sk', KeyType: 'RANGE' },
  ],
  GlobalSecondaryIndexes: [
    {
      IndexName: TRAIL_INDEX,
      KeySchema: [
        { AttributeName: 'trail', KeyType: 'HASH' },
        { AttributeName: 'sk', KeyType: 'RANGE' },
      ],
      Projection: { ProjectionType: 'ALL' },
    },
  ],
} satisfies Omit<CreateTableCommandInput, 'TableName'>;

export function toItem(fields: object): Item {
  return marshall(fields, { removeUndefinedValues: true });
}

/** Format 1 is the migration's to convert. Its notes are as ours. */
function fieldsOf(item: Item): { fields: Record<string, unknown>; isEarlier: boolean } {
  const { pk: _pk, sk: _sk, trail: _trail, ttl: _ttl, format, ...fields } = unmarshall(item);
  if (format === LEDGER_FORMAT || format === EARLIER_FORMAT)
    return { fields, isEarlier: format === EARLIER_FORMAT };
  const message = `A ledger row has format ${String(format)}; this release reads up to format ${LEDGER_FORMAT}`;
  throw new StoreError('ledger-failed', message, 'Use the release that wrote it, or a later one.');
}

const faultyPaths = (schema: z.ZodMiniType, fields: object): PropertyKey[][] =>
  schema.safeParse(fields).error?.issues.map(({ path }) => path) ?? [];

const describeDamage = ({ pk }: Item, path: PropertyKey[]): string =>
  plainText(`The ledger item ${pk?.S} has a missing or wrong ${path.join('.')}`);

function checked<T>(item: Item, fields: object, schema: z.ZodMiniType): T {
  const [path] = faultyPaths(schema, fields);
  if (path) throw damageProblem(describeDamage(item, path));
  return fields as T;
}

export function rowKey(id: string): Item {
  return { pk: { S: `state#${id}` }, sk: { S: 'state' } };
}

const isAccountsRow = (row: BaseRow): row is Row => 'status' in row;

export function rowToItem(row: BaseRow): Item {
  const trail = isAccountsRow(row) ? listingOf(row) : undefined;
  return { ...toItem({ ...row, id: undefined, format: LEDGER_FORMAT, trail }), ...rowKey(row.id) };
}

const rowIdIn = (item: Item): string => item.pk?.S?.slice('state#'.length) ?? '';

export const isRowItem = (item: Item): boolean => item.sk?.S === 'state';

/** Another kind's own fields are all optional. */
export function unwrittenRow<R extends BaseRow>(id: string, schema: RowSchema<R> | undefined): R {
  return (schema ? emptyBaseRow(id) : emptyRow(id)) as R;
}

/** Leaves out the fields that are missing or wrong, and names the first in `damage`. */
function soundFields(item: Item, fields: object, schema: z.ZodMiniType): Record<string, unknown> {
  const paths = faultyPaths(schema, fields);
  if (!paths[0]) return { ...fields };

  const sound = Object.entries(fields).filter(([field]) => !paths.some(([faulty]) => faulty === field));
  return { ...Object.fromEntries(sound), damage: describeDamage(item, paths[0]) };
}

/** Gives the stored fields themselves, so that those of a later release survive the next write. */
export function itemToRow<R extends BaseRow = Row>(item: Item, schema?: RowSchema<R>): R {
  const [id, { fields, isEarlier }] = [rowIdIn(item), fieldsOf(item)];
  const stored = isEarlier ? upgradeRow(id, soundFields(item, fields, format1Schema)) : fields;

  const empty = unwrittenRow(id, schema);
  return { ...empty, ...soundFields(item, { ...empty, ...stored }, schema ?? rowSchema) };
}

export const GUARDED_FIELDS = ['pk', 'sk', 'name', 'target', 'inPolicy', 'identity', GUARDED_NOTE_FIELD];

export function itemToGuarded(item: Item): ListedRow {
  const { pk, sk: _sk, ...fields } = unmarshall(item);
  return (
    isRowItem(item) ? { ...fields, id: rowIdIn(item) } : upgradeGuardedNote(String(pk), fields)
  ) as ListedRow;
}

export function noteKey(kind: string, id: string): Item {
  return { pk: { S: `${kind}#${id}` }, sk: { S: 'note' } };
}

export function noteToItem(kind: string, id: string, note: object, expiresAt: number | undefined): Item {
  const ttl = expiresAt === undefined ? undefined : Math.floor(expiresAt / 1000);
  return {
    ...toItem({ ...note, ttl, format: LEDGER_FORMAT }),
    ...noteKey(kind, id),
  };
}

export function itemToNote<K extends keyof Notes>(kind: K, item: Item): [id: string, note: Notes[K]] {
  return [item.pk?.S?.slice(kind.length + 1) ?? '', checked(item, fieldsOf(item).fields, NOTE_SCHEMAS[kind])];
}

export function memberKey(name: string): Item {
  return { pk: { S: MEMBERS }, sk: { S: name } };
}

export function memberToItem(member: Member): Item {
  return { ...toItem({ ...member, format: LEDGER_FORMAT }), ...memberKey(member.name) };
}

/** A damaged record holds up no other. */
export function itemsToMembers(items: Item[]): StoredMembers {
  const stored: StoredMembers = { members: [], damaged: [] };
  for (const item of items) {
    const { fields } = fieldsOf(item);
    const member = memberSchema.safeParse(fields).data;
    if (member && member.name === item.sk?.S && targetId(member)) stored.members.push(fields as Member);
    else stored.damaged.push(item.sk?.S ?? '');
  }
  return stored;
}

export function auditPartition(rowId: string): string {
  return `audit#${rowId}`;
}

export function entryToItem(entry: Entry, rowId: string, expiresAt: number): Item {
  return toItem({
    ...entry,
    pk: auditPartition(rowId),
    sk: `${isoTime(entry.at)}#${entry.id}`,
    trail: TRAIL_INDEX,
    ttl: Math.floor(expiresAt / 1000),
    format: LEDGER_FORMAT,
  });
}

export function itemToEntry(item: Item): Entry {
  const { fields, isEarlier } = fieldsOf(item);
  return checked(item, isEarlier ? upgradeEntry(fields) : fields, entrySchema);
}
