import {
  BatchGetItemCommand,
  BatchWriteItemCommand,
  DeleteItemCommand,
  DynamoDBClient,
  GetItemCommand,
  paginateQuery,
  PutItemCommand,
  QueryCommand,
  UpdateItemCommand,
  type QueryCommandInput,
  type WriteRequest,
} from '@aws-sdk/client-dynamodb';
import pMap from 'p-map';
import { clientConfig, type AwsSettings } from '../aws/client-config.ts';
import { explained, isAwsError } from '../aws/store-error.ts';
import type { Member } from '../policy/member-schema.ts';
import { chunks } from '../util/lists.ts';
import {
  auditPartition,
  entryToItem,
  GUARDED_FIELDS,
  isRowItem,
  itemsToMembers,
  itemToEntry,
  itemToGuarded,
  itemToNote,
  itemToRow,
  memberKey,
  memberToItem,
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
import type { Notes } from './notes.ts';
import type { BaseRow, Entry, Hold, PendingLockdown, Row, RowSchema } from './row-schema.ts';
import { emptyRow, LEDGER_FORMAT, MEMBERS, refuseDamaged, type Listing } from './row.ts';
import type { ListedRow, StoredMembers, Table } from './store.ts';

const BATCHES_AT_ONCE = 8;
/** Some 15 seconds of waiting: the audit trail's index takes about 1,000 writes a second, and a fleet brings more. */
const BATCH_ATTEMPTS = 20;
const LONGEST_PAUSE_MS = 2000;
/** Few enough to come well within a lockdown's wait for the ledger. */
const MEMBERS_PER_PAGE = 1000;

function unlessConditionFailed(error: unknown): undefined {
  if (isAwsError(error, 'ConditionalCheckFailedException')) return undefined;
  throw error;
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
    { id, name, secret }: Parameters<Table['claim']>[0],
    pendingLockdown: PendingLockdown,
    hold: Hold,
  ): Promise<Row | undefined> {
    const { incident } = pendingLockdown;
    const conditions = [
      '#format = :format',
      'attribute_not_exists(movedTo)',
      secret
        ? 'inPolicy.secret = :secret'
        : 'attribute_not_exists(inPolicy.secret) AND attribute_not_exists(removedAt)',
      'NOT contains(handled, :incident)',
      ...(incident.firedAt === undefined ? [] : ['NOT confirmedAt >= :firedAt']),
    ];
    const command = new UpdateItemCommand({
      TableName: this.table,
      Key: rowKey(id),
      UpdateExpression:
        'SET #format = :format, #name = :name, #status = :status, pendingLockdown = :pending, trail = :listing, ' +
        'holds = list_append(if_not_exists(holds, :none), :hold) ADD revision :one, epoch :one',
      ConditionExpression: `attribute_not_exists(pk) OR ${conditions.join(' AND ')}`,
      ExpressionAttributeNames: { '#format': 'format', '#name': 'name', '#status': 'status' },
      ExpressionAttributeValues: toItem({
        ':format': LEDGER_FORMAT,
        ':name': name,
        ':secret': secret,
        ':status': 'revoking',
        ':pending': pendingLockdown,
        ':listing': 'wanted' satisfies Listing,
        ':none': [],
        ':hold': [hold],
        ':one': 1,
        ':incident': fingerprint(incident.id),
        ':firedAt': incident.firedAt,
      }),
      ReturnValues: 'ALL_NEW',
    });
    return explained('ledger', 'write to the ledger', async () => {
      const answer = await this.client.send(command).catch(unlessConditionFailed);
      return answer && refuseDamaged(itemToRow(answer.Attributes ?? {}));
    });
  }

  read<R extends BaseRow = Row>(id: string, schema?: RowSchema<R>): Promise<R> {
    return explained('ledger', 'read the ledger', async () => {
      const { Item } = await this.client.send(
        new GetItemCommand({ TableName: this.table, Key: rowKey(id), ConsistentRead: true }),
      );
      return Item ? refuseDamaged(itemToRow(Item, schema)) : unwrittenRow(id, schema);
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

  async readMany<R extends BaseRow = Row>(ids: string[], schema?: RowSchema<R>): Promise<Map<string, R>> {
    const rows = new Map(ids.map((id) => [id, unwrittenRow(id, schema)]));
    await this.readAll([...rows.keys()].map(rowKey), (item) => {
      const row = itemToRow(item, schema);
      rows.set(row.id, row);
    });
    return rows;
  }

  async lookUp(ids: string[], noteIds: string[]): ReturnType<Table['lookUp']> {
    const rows = new Map(ids.map((id) => [id, emptyRow(id)]));
    const pointers: string[] = [];
    const keys = [
      ...[...rows.keys()].map(rowKey),
      ...[...new Set(noteIds)].map((id) => noteKey('account', id)),
    ];
    await this.readAll(keys, (item) => {
      if (isRowItem(item)) {
        const row = itemToRow(item);
        rows.set(row.id, row);
      } else {
        const [, { row, was }] = itemToNote('account', item);
        pointers.push(row, ...(was ? [was] : []));
      }
    });
    return { rows, pointers };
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
    idOf = (account: string): string => account,
  ): Promise<void> {
    return this.writeAll('write the audit trail', entries, (entry) =>
      entryToItem(entry, idOf(entry.result.account), expiresAt),
    );
  }

  async readMembers(names: string[]): Promise<StoredMembers> {
    const items: Item[] = [];
    await this.readAll(names.map(memberKey), (item) => items.push(item));
    return itemsToMembers(items);
  }

  listMembers(after?: string): Promise<StoredMembers> {
    const command = new QueryCommand({
      TableName: this.table,
      KeyConditionExpression: 'pk = :partition',
      ExpressionAttributeValues: toItem({ ':partition': MEMBERS }),
      ExclusiveStartKey: after === undefined ? undefined : memberKey(after),
      ConsistentRead: true,
      Limit: MEMBERS_PER_PAGE,
    });
    return explained('ledger', 'read the ledger', async () => {
      const { Items = [], LastEvaluatedKey } = await this.client.send(command);
      return { ...itemsToMembers(Items), next: LastEvaluatedKey?.sk?.S };
    });
  }

  addMember(member: Member): Promise<boolean> {
    const input = {
      TableName: this.table,
      Item: memberToItem(member),
      ConditionExpression: 'attribute_not_exists(pk)',
    };
    return explained('ledger', 'write to the ledger', async () =>
      Boolean(await this.client.send(new PutItemCommand(input)).catch(unlessConditionFailed)),
    );
  }

  putMember(member: Member): Promise<void> {
    return explained('ledger', 'write to the ledger', async () => {
      await this.client.send(new PutItemCommand({ TableName: this.table, Item: memberToItem(member) }));
    });
  }

  deleteMember(name: string): Promise<void> {
    return explained('ledger', 'write to the ledger', async () => {
      await this.client.send(new DeleteItemCommand({ TableName: this.table, Key: memberKey(name) }));
    });
  }

  listGuarded(): Promise<ListedRow[]> {
    const aliases = Object.fromEntries(GUARDED_FIELDS.map((field) => [`#${field}`, field]));
    const only = { ProjectionExpression: Object.keys(aliases).join(), ExpressionAttributeNames: aliases };
    return explained('ledger', 'read the ledger', () =>
      this.query('trail', 'guarded' satisfies Listing, itemToGuarded, only),
    );
  }

  list(listing: string): Promise<Row[]> {
    return explained('ledger', 'read the ledger', async () =>
      (await this.query('trail', listing, itemToRow)).filter(({ damage }) => !damage),
    );
  }

  history(id: string | undefined, Limit: number): Promise<Entry[]> {
    return explained('ledger', 'read the audit trail', () =>
      id
        ? this.query('pk', auditPartition(id), itemToEntry, { Limit })
        : this.query('trail', TRAIL_INDEX, itemToEntry, { Limit }),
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
    options: Partial<QueryCommandInput> = {},
  ): Promise<T[]> {
    const input = {
      ...options,
      TableName: this.table,
      IndexName: key === 'pk' ? undefined : TRAIL_INDEX,
      KeyConditionExpression: `${key} = :partition`,
      ExpressionAttributeValues: toItem({ ':partition': partition }),
      ScanIndexForward: false,
    };
    const { Limit = Infinity } = options;

    const found: T[] = [];
    for await (const { Items = [] } of paginateQuery({ client: this.client }, input)) {
      found.push(...Items.map((item) => read(item)));
      if (found.length >= Limit) break;
    }
    return found.slice(0, Limit);
  }
}
