import {
  BatchGetItemCommand,
  BatchWriteItemCommand,
  DynamoDBClient,
  GetItemCommand,
  PutItemCommand,
  QueryCommand,
  UpdateItemCommand,
  type WriteRequest,
} from '@aws-sdk/client-dynamodb';
import pMap from 'p-map';
import { clientConfig, type AwsSettings } from '../aws/client-config.ts';
import { explained, isAwsError } from '../aws/store-error.ts';
import { chunks } from '../util/lists.ts';
import {
  auditPartition,
  entryToItem,
  GUARDED,
  itemToEntry,
  itemToNote,
  itemToRow,
  noteKey,
  noteToItem,
  rowKey,
  rowToItem,
  toItem,
  TRAIL_INDEX,
  unwrittenRow,
  type Item,
} from './dynamo-items.ts';
import { fingerprint } from './incident.ts';
import type { AccountNote, Notes } from './notes.ts';
import type { BaseRow, Entry, Hold, Row, RowSchema, PendingLockdown } from './row-schema.ts';
import { LEDGER_FORMAT, refuseDamaged, type Listing } from './row.ts';
import type { Expected, Table } from './store.ts';

const BATCHES_AT_ONCE = 8;
/** Some 15 seconds of waiting: the audit trail's index takes about 1,000 writes a second, and a fleet brings more. */
const BATCH_ATTEMPTS = 20;
const LONGEST_PAUSE_MS = 2000;

function unlessConditionFailed(error: unknown): undefined {
  if (isAwsError(error, 'ConditionalCheckFailedException')) return undefined;
  throw error;
}

function claimCondition(hasTime: boolean, expected: Expected | undefined): string {
  const isNew = `NOT contains(handled, :incident)${hasTime ? ' AND NOT confirmedAt >= :firedAt' : ''}`;
  if (expected?.name)
    return `${isNew} AND about.target = :expected AND about.#name = :name AND attribute_not_exists(removedAt)`;
  const isUncovered = `${isNew} OR attribute_exists(unverified) AND unverified <> :target`;
  return expected
    ? `(${isUncovered}) AND (about.target = :expected OR attribute_not_exists(about))`
    : isUncovered;
}

/** DynamoDB may do part of a batch and hand the rest back. */
async function inBatches<T>(items: T[], size: number, send: (batch: T[]) => Promise<T[]>): Promise<void> {
  const drain = async (batch: T[]): Promise<void> => {
    for (let attempt = 1, left = batch; ; attempt++) {
      left = await send(left).catch((error: unknown) => {
        // When it can do none of a batch, it throws in place of handing it back.
        if (error instanceof Error && /Throttl|ThroughputExceeded/.test(error.name)) return left;
        throw error;
      });
      if (left.length === 0) return;
      if (attempt >= BATCH_ATTEMPTS) throw new Error('DynamoDB keeps throttling');
      await new Promise((resolve) =>
        setTimeout(resolve, Math.min(25 * 2 ** attempt, LONGEST_PAUSE_MS) * Math.random()),
      );
    }
  };
  await pMap(chunks(items, size), drain, { concurrency: BATCHES_AT_ONCE });
}

export class DynamoLedger implements Table {
  private readonly client: DynamoDBClient;

  constructor(
    private readonly table: string,
    settings: AwsSettings,
  ) {
    this.client = new DynamoDBClient(clientConfig(settings));
  }

  claim(
    name: string,
    pendingLockdown: PendingLockdown,
    hold: Hold,
    expected?: Expected,
  ): Promise<Row | undefined> {
    const { id, firedAt } = pendingLockdown.incident;
    const command = new UpdateItemCommand({
      TableName: this.table,
      Key: rowKey(name),
      UpdateExpression:
        'SET #format = if_not_exists(#format, :format), #status = :status, wanted = :wanted, trail = :listing, ' +
        'holds = list_append(if_not_exists(holds, :none), :hold)' +
        (expected?.about ? ', about = :about REMOVE removedAt' : '') +
        ' ADD revision :one, epoch :one',
      ConditionExpression: claimCondition(firedAt !== undefined, expected),
      ExpressionAttributeNames: {
        '#format': 'format',
        '#status': 'status',
        ...(expected?.name && { '#name': 'name' }),
      },
      ExpressionAttributeValues: toItem({
        ':format': LEDGER_FORMAT,
        ':status': 'revoking',
        ':wanted': pendingLockdown,
        ':listing': 'wanted' satisfies Listing,
        ':none': [],
        ':hold': [hold],
        ':one': 1,
        ':incident': fingerprint(id),
        ':firedAt': firedAt,
        ':target': expected?.name ? undefined : hold.target,
        ':expected': expected?.target,
        ':name': expected?.name,
        ':about': expected?.about,
      }),
      ReturnValues: 'ALL_NEW',
    });
    return explained('ledger', 'write to the ledger', async () => {
      const answer = await this.client.send(command).catch(unlessConditionFailed);
      return answer && refuseDamaged(itemToRow(answer.Attributes ?? {}));
    });
  }

  read<R extends BaseRow = Row>(name: string, schema?: RowSchema<R>): Promise<R> {
    return explained('ledger', 'read the ledger', async () => {
      const { Item } = await this.client.send(
        new GetItemCommand({ TableName: this.table, Key: rowKey(name), ConsistentRead: true }),
      );
      return Item ? refuseDamaged(itemToRow(Item, schema)) : unwrittenRow<R>(name);
    });
  }

  async write<R extends BaseRow>(row: R): Promise<R | undefined> {
    const next = { ...refuseDamaged(row), revision: row.revision + 1 };
    const unchanged =
      row.revision === 0
        ? { ConditionExpression: 'attribute_not_exists(pk)' }
        : {
            ConditionExpression: 'revision = :read',
            ExpressionAttributeValues: toItem({ ':read': row.revision }),
          };
    const command = new PutItemCommand({ TableName: this.table, Item: rowToItem(next), ...unchanged });
    return explained('ledger', 'write to the ledger', () =>
      this.client.send(command).then(() => next, unlessConditionFailed),
    );
  }

  async readMany<R extends BaseRow = Row>(names: string[], schema?: RowSchema<R>): Promise<Map<string, R>> {
    const rows = new Map(names.map((name) => [name, unwrittenRow<R>(name)]));
    await this.readAll([...rows.keys()].map(rowKey), (item) => {
      const row = itemToRow(item, schema);
      rows.set(row.name, row);
    });
    return rows;
  }

  async readNotes<K extends keyof Notes>(kind: K, ids: string[]): Promise<Map<string, Notes[K]>> {
    const notes = new Map<string, Notes[K]>();
    const keys = [...new Set(ids)].map((id) => noteKey(kind, id));
    await this.readAll(keys, (item) => notes.set(...itemToNote(kind, item)));
    return notes;
  }

  writeNotes<K extends keyof Notes>(
    kind: K,
    notes: Map<string, Notes[K]>,
    expiresAt?: number,
  ): Promise<void> {
    return this.writeAll('write to the ledger', [...notes], ([id, note]) =>
      noteToItem(kind, id, note, expiresAt),
    );
  }

  appendAudit(
    entries: Entry[],
    expiresAt: number,
    storedNameOf = (account: string): string => account,
  ): Promise<void> {
    return this.writeAll('write the audit trail', entries, (entry) =>
      entryToItem(entry, storedNameOf(entry.result.account), expiresAt),
    );
  }

  listGuarded(): Promise<Map<string, AccountNote>> {
    return explained(
      'ledger',
      'read the ledger',
      async () => new Map(await this.query('trail', GUARDED, (item) => itemToNote('account', item))),
    );
  }

  list(listing: Listing): Promise<Row[]> {
    return explained('ledger', 'read the ledger', async () =>
      (await this.query('trail', listing, itemToRow)).filter(({ damage }) => !damage),
    );
  }

  history(account: string | undefined, limit: number): Promise<Entry[]> {
    return explained('ledger', 'read the audit trail', () =>
      account
        ? this.query('pk', auditPartition(account), itemToEntry, limit)
        : this.query('trail', TRAIL_INDEX, itemToEntry, limit),
    );
  }

  private readAll(keys: Item[], take: (item: Item) => void): Promise<void> {
    const readBatch = async (Keys: Item[]): Promise<Item[]> => {
      const RequestItems = { [this.table]: { Keys, ConsistentRead: true } };
      const answer = await this.client.send(new BatchGetItemCommand({ RequestItems }));
      answer.Responses?.[this.table]?.forEach(take);
      return answer.UnprocessedKeys?.[this.table]?.Keys ?? [];
    };
    return explained('ledger', 'read the ledger', () => inBatches(keys, 100, readBatch));
  }

  private writeAll<T>(doing: string, values: T[], itemOf: (value: T) => Item): Promise<void> {
    const writeBatch = async (requests: WriteRequest[]): Promise<WriteRequest[]> => {
      const answer = await this.client.send(
        new BatchWriteItemCommand({ RequestItems: { [this.table]: requests } }),
      );
      return answer.UnprocessedItems?.[this.table] ?? [];
    };
    const toRequest = (value: T): WriteRequest => ({ PutRequest: { Item: itemOf(value) } });
    return explained('ledger', doing, async () => {
      // Items are many times the size of what they hold, so only a slice exists at a time.
      for (const slice of chunks(values, 1000)) await inBatches(slice.map(toRequest), 25, writeBatch);
    });
  }

  private async query<T>(
    key: 'pk' | 'trail',
    partition: string,
    read: (item: Item) => T,
    limit = Infinity,
  ): Promise<T[]> {
    const found: T[] = [];
    let startKey: Item | undefined;
    do {
      const page = await this.client.send(
        new QueryCommand({
          TableName: this.table,
          IndexName: key === 'pk' ? undefined : TRAIL_INDEX,
          KeyConditionExpression: `${key} = :partition`,
          ExpressionAttributeValues: toItem({ ':partition': partition }),
          ScanIndexForward: false,
          Limit: limit === Infinity ? undefined : limit - found.length,
          ExclusiveStartKey: startKey,
        }),
      );
      found.push(...(page.Items ?? []).map((item) => read(item)));
      startKey = page.LastEvaluatedKey;
    } while (startKey && found.length < limit);
    return found;
  }
}
