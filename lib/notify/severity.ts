import { isCritical, isTrouble } from '../core/report.ts';
import type { Entry } from '../core/row-schema.ts';

/** How bad an incident is, least first. The last three are all `critical`, and each is worse than the one before. */
export const LEVELS = ['info', 'high', 'critical', 'trouble', 'contested'] as const;

export type Level = (typeof LEVELS)[number];

export const isAtLeast = (level: Level, least: Level): boolean =>
  LEVELS.indexOf(level) >= LEVELS.indexOf(least);

export const severityOf = (level: Level): 'info' | 'high' | 'critical' =>
  level === 'info' || level === 'high' ? level : 'critical';

export function levelOfEntry({ result }: Entry): Level {
  if (result.outcome === 'contested') return 'contested';
  if (isCritical(result)) return isTrouble(result) ? 'trouble' : 'critical';
  return result.outcome === 'contained' || 'passedOver' in result ? 'high' : 'info';
}

export function levelOf(entries: Entry[]): Level {
  const found = new Set(entries.map(levelOfEntry));
  return LEVELS.findLast((level) => found.has(level)) ?? 'info';
}
