import type { AttributeValue, CreateTableCommandInput } from '@aws-sdk/client-dynamodb';
import { marshall, unmarshall } from '@aws-sdk/util-dynamodb';
import type * as z from 'zod/mini';
import { NOTE_SCHEMAS, type Notes } from '../core/notes.ts';
import {
  entrySchema,
  rowSchema,
  type BaseRow,
  type Entry,
  type Row,
  type RowSchema,
} from '../core/row-schema.ts';
import { emptyRow, LEDGER_FORMAT, listingOf } from '../core/row.ts';
import { StoreError } from '../core/stores.ts';
import { plainText } from '../core/text.ts';
import { isoTime } from '../core/time.ts';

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

/** An item of our format whose fields do not fit their schema. */
export class DamagedItem extends StoreError {}

/** Gives the stored fields themselves, so that those of a later release survive the next write. */
function fromItem<T>(item: Item, schema: z.ZodMiniType<T>, defaults: object = {}): T {
  const { pk, sk: _sk, trail: _trail, ttl: _ttl, format, ...stored } = unmarshall(item);
  if (format !== LEDGER_FORMAT) {
    const message = `A ledger row has format ${String(format)}; this release reads format ${LEDGER_FORMAT}`;
    throw new StoreError('ledger-failed', message, 'Use the release that wrote it, or a later one.');
  }
  const fields = { ...defaults, ...stored };
  const [issue] = schema.safeParse(fields).error?.issues ?? [];
  if (!issue) return fields as T;
  throw new DamagedItem(
    'ledger-failed',
    plainText(`The ledger item ${String(pk)} has a missing or wrong ${issue.path.join('.')}`),
    'Correct that field in DynamoDB (docs/ledger.md), or restore the table (docs/restore.md).',
  );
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

export function itemToRow<R extends BaseRow = Row>(item: Item, schema?: RowSchema<R>): R {
  return fromItem<BaseRow>(item, schema ?? rowSchema, emptyRow(rowNameOf(item))) as R;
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
  return [item.pk?.S?.slice(kind.length + 1) ?? '', fromItem<unknown>(item, NOTE_SCHEMAS[kind]) as Notes[K]];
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
  return fromItem(item, entrySchema);
}
