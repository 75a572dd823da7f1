// The changes to a row that concern keys which must go although no remove-all is coming.
import { isResponderRow } from '../../policy/responder-names.ts';
import { SECOND } from '../../util/time.ts';
import { isOurs, keysInOverlap } from '../known-keys.rules.ts';
import type { FormerKey, KnownKey, Row } from '../row-schema.ts';
import { hasLeakedKey } from '../row.ts';
import { withoutCondition } from './conditions.ts';
import { withCurrentKey, withFormerKey } from './keys.ts';

/** The key in use is only marked. It goes once another has taken its place. */
export function withLeaked(row: Row, ids: string[]): Row {
  const known = [row.key, row.inSecret, ...row.formerKeys].map((key) => key?.id);
  const earlier = row.leakedKeyIds?.filter((id) => known.includes(id)) ?? [];
  return ids.length > 0 ? { ...row, leakedKeyIds: [...new Set([...earlier, ...ids])] } : row;
}

/** The heartbeat removes these keys by their ids, with no overlap. */
export function withKeysToRemove(row: Row, keys: FormerKey[]): Row {
  const ids = keys.map(({ id }) => id);
  const replaced = keys.reduce(
    (changed, key) => withFormerKey(changed, { ...key, removeAt: undefined }),
    row,
  );
  return withLeaked({ ...replaced, key: row.key && ids.includes(row.key.id) ? undefined : row.key }, ids);
}

/** A stranger has read a responder's secret, whose old versions hold the keys that it has replaced. */
export function withResponderRead(row: Row, readAt: number): Row {
  const { key, inSecret, leakedKeyIds = [] } = row;
  // One that has taken the place of ours unrecorded may be ours too, made while the ledger was down.
  const current = key && isOurs(key) ? [key, inSecret] : [];
  const read = [
    ...keysInOverlap(row),
    // CloudTrail's times are in whole seconds.
    ...current.flatMap((one) =>
      one && !one.revoked && (one.madeAt ?? one.since) < readAt + SECOND ? one : [],
    ),
  ];
  return withLeaked(
    row,
    read.flatMap(({ id }) => (leakedKeyIds.includes(id) ? [] : id)),
  );
}

/** A key put in by hand may not work. So an application's key that it displaces is never removed at once. */
export function withAdopted(row: Row, key: KnownKey, oldKeyGoesAt: number | undefined): Row {
  const isSpared = oldKeyGoesAt === undefined && !isResponderRow(row.name);
  const leakedKeyIds = row.leakedKeyIds?.filter((id) => !isSpared || id !== row.key?.id);
  return withCurrentKey({ ...row, leakedKeyIds }, key, oldKeyGoesAt);
}

export function withoutLeakPage(row: Row): Row {
  return hasLeakedKey(row) ? row : withoutCondition(row, { type: 'leaked-key' });
}
