import type { AttributeValue, CreateTableCommandInput } from '@aws-sdk/client-dynamodb';
import { marshall, unmarshall } from '@aws-sdk/util-dynamodb';
import type * as z from 'zod/mini';
import { StoreError } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { isoTime } from '../util/time.ts';
import { NOTE_SCHEMAS, type Notes } from './notes.ts';
import { entrySchema, rowSchema, type BaseRow, type Entry, type Row, type RowSchema } from './row-schema.ts';
import { damageProblem, emptyRow, LEDGER_FORMAT, listingOf } from './row.ts';

export type Item = Record<string, AttributeValue>;

/** Its key, the attribute of the same name, is `trail` for audit entries and a listing for some state rows. */
export const TRAIL_INDEX = 'trail';
/** The index lists the notes of guarded accounts under this. */
export const GUARDED = 'guarded';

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

function fieldsOf(item: Item): Record<string, unknown> {
  const { pk: _pk, sk: _sk, trail: _trail, ttl: _ttl, format, ...fields } = unmarshall(item);
  if (format === LEDGER_FORMAT) return fields;
  const message = `A ledger row has format ${String(format)}; this release reads format ${LEDGER_FORMAT}`;
  throw new StoreError('ledger-failed', message, 'Use the release that wrote it, or a later one.');
}

const faultyPaths = (schema: z.ZodMiniType, fields: object): PropertyKey[][] =>
  schema.safeParse(fields).error?.issues.map(({ path }) => path) ?? [];

const describeDamage = ({ pk }: Item, path: PropertyKey[]): string =>
  plainText(`The ledger item ${pk?.S} has a missing or wrong ${path.join('.')}`);

function checked<T>(item: Item, schema: z.ZodMiniType): T {
  const fields = fieldsOf(item);
  const [path] = faultyPaths(schema, fields);
  if (path) throw damageProblem(describeDamage(item, path));
  return fields as T;
}

export function rowKey(name: string): Item {
  return { pk: { S: `state#${name}` }, sk: { S: 'state' } };
}

/** Every kind of row is stored with an account's empty fields, as all releases have done. */
export function rowToItem(row: BaseRow): Item {
  const whole = { ...emptyRow(row.name), ...row };
  return { ...toItem({ ...whole, format: LEDGER_FORMAT, trail: listingOf(whole) }), ...rowKey(row.name) };
}

const rowNameOf = (item: Item): string => item.pk?.S?.slice('state#'.length) ?? '';

/** Gives the stored fields themselves, so that those of a later release survive the next write. */
export function itemToRow<R extends BaseRow = Row>(item: Item, schema?: RowSchema<R>): R {
  const [empty, stored] = [unwrittenRow<R>(rowNameOf(item)), fieldsOf(item)];
  const row = { ...empty, ...stored };
  const paths = faultyPaths(schema ?? rowSchema, row);
  if (!paths[0]) return row;
  const sound = Object.entries(stored).filter(([field]) => !paths.some(([faulty]) => faulty === field));
  return { ...empty, ...Object.fromEntries(sound), damage: describeDamage(item, paths[0]) };
}

/** It fits every schema, since each kind's own fields are optional. */
export const unwrittenRow = <R extends BaseRow>(name: string): R => emptyRow(name) as BaseRow as R;

export function noteKey(kind: string, id: string): Item {
  return { pk: { S: `${kind}#${id}` }, sk: { S: 'note' } };
}

export function noteToItem(kind: string, id: string, note: object, expiresAt: number | undefined): Item {
  const ttl = expiresAt === undefined ? undefined : Math.floor(expiresAt / 1000);
  return {
    ...toItem({ ...note, ttl, trail: 'guarded' in note ? GUARDED : undefined, format: LEDGER_FORMAT }),
    ...noteKey(kind, id),
  };
}

export function itemToNote<K extends keyof Notes>(kind: K, item: Item): [id: string, note: Notes[K]] {
  return [item.pk?.S?.slice(kind.length + 1) ?? '', checked(item, NOTE_SCHEMAS[kind])];
}

export function auditPartition(account: string): string {
  return `audit#${account}`;
}

export function entryToItem(entry: Entry, storedName: string, expiresAt: number): Item {
  return toItem({
    ...entry,
    pk: auditPartition(storedName),
    sk: `${isoTime(entry.at)}#${entry.id}`,
    trail: TRAIL_INDEX,
    ttl: Math.floor(expiresAt / 1000),
    format: LEDGER_FORMAT,
  });
}

export function itemToEntry(item: Item): Entry {
  return checked(item, entrySchema);
}
