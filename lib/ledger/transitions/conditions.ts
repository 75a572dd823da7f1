// Raising and ending the conditions that a row stores. conditions.rules.ts says what each type means.
import { isSameData } from '../../util/lists.ts';
import type { Condition, ConditionId, ConditionType } from '../condition-schema.ts';
import type { BaseRow } from '../row-schema.ts';

const isSameCondition = (a: ConditionId, b: ConditionId): boolean =>
  a.type === b.type && a.subject === b.subject;

export function findCondition({ conditions }: BaseRow, id: ConditionId): Condition | undefined {
  return conditions.find((condition) => isSameCondition(condition, id));
}

export function conditionsOfType({ conditions }: BaseRow, type: ConditionType): Condition[] {
  return conditions.filter((condition) => condition.type === type);
}

export const hasCondition = (row: BaseRow, type: ConditionType): boolean =>
  conditionsOfType(row, type).length > 0;

/** Raises the condition, or changes the given fields of one that stands. Returns the same row if nothing is new. */
export function withCondition<R extends BaseRow>(
  row: R,
  fields: ConditionId & Partial<Condition>,
  now: number,
): R {
  const old = findCondition(row, fields);
  if (!old) return { ...row, conditions: [...row.conditions, { since: now, ...fields }] };

  const changed = { ...old, ...fields };
  if (isSameData(old, changed)) return row;
  return { ...row, conditions: row.conditions.map((condition) => (condition === old ? changed : condition)) };
}

export function withTold<R extends BaseRow>(
  row: R,
  fields: ConditionId & Partial<Condition>,
  now: number,
): R {
  return withCondition(row, { ...fields, toldAt: now }, now);
}

/** Returns the same row if none is over. */
export function withoutConditions<R extends BaseRow>(row: R, isOver: (condition: Condition) => boolean): R {
  const conditions = row.conditions.filter((condition) => !isOver(condition));
  return conditions.length === row.conditions.length ? row : { ...row, conditions };
}

/** With no subject, it ends every condition of the type. */
export function withoutCondition<R extends BaseRow>(row: R, id: ConditionId): R {
  return withoutConditions(row, (condition) => isCoveredBy(id, condition));
}

export function isCoveredBy({ type, subject }: ConditionId, condition: Condition): boolean {
  return condition.type === type && (subject === undefined || condition.subject === subject);
}
