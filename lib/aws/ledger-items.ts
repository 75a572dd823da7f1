import type { AttributeValue, CreateTableCommandInput } from '@aws-sdk/client-dynamodb';
import { marshall, unmarshall } from '@aws-sdk/util-dynamodb';
import type { Entry } from '../core/report.ts';
import { emptyRow, LEDGER_FORMAT, listingOf, type Row } from '../core/row.ts';
import { StoreError } from '../core/stores.ts';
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

function fromItem(item: Item): Record<string, unknown> {
  const { pk: _pk, sk: _sk, trail: _trail, ttl: _ttl, format, ...fields } = unmarshall(item);
  if (format !== LEDGER_FORMAT) {
    const message = `A ledger row has format ${String(format)}; this release reads format ${LEDGER_FORMAT}`;
    throw new StoreError('ledger-failed', message, 'Use the release that wrote it, or a later one.');
  }
  return fields;
}

export function rowKey(name: string): Item {
  return { pk: { S: `state#${name}` }, sk: { S: 'state' } };
}

export function rowToItem(row: Row): Item {
  return { ...toItem({ ...row, format: LEDGER_FORMAT, trail: listingOf(row) }), ...rowKey(row.name) };
}

export function itemToRow(item: Item): Row {
  return { ...emptyRow(item.pk?.S?.slice('state#'.length) ?? ''), ...fromItem(item) };
}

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

export function itemToNote<N>(item: Item): [id: string, note: N] {
  return [item.pk?.S?.replace(/^\w+#/, '') ?? '', fromItem(item) as N];
}

export function auditPartition(account: string): string {
  return `audit#${account}`;
}

export function entryToItem(entry: Entry, place: string, expiresAt: number): Item {
  return toItem({
    ...entry,
    pk: auditPartition(place),
    sk: `${isoTime(entry.at)}#${entry.id}`,
    trail: TRAIL_INDEX,
    ttl: Math.floor(expiresAt / 1000),
    format: LEDGER_FORMAT,
  });
}

export function itemToEntry(item: Item): Entry {
  return fromItem(item) as unknown as Entry;
}
