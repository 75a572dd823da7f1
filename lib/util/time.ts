import { count } from './text.ts';

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export function isoTime(time: number): string {
  return new Date(time).toISOString();
}

/** For people: 2027-01-31 03:04:05 UTC. */
export function readableTime(time: number): string {
  return `${isoTime(time).slice(0, 19).replace('T', ' ')} UTC`;
}

/** Reads an ISO time with a zone, CloudWatch's +0000 included. Date.parse alone accepts far too much. */
export function parseTime(text: string): number | undefined {
  const wellFormed = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)$/.test(text);
  const time = wellFormed ? Date.parse(text) : NaN;
  return Number.isNaN(time) ? undefined : time;
}

/** For people: 3 days ago. */
export function ago(time: number, now: number): string {
  const units = [
    ['day', DAY],
    ['hour', HOUR],
    ['minute', MINUTE],
  ] as const;
  const [unit, length] = units.find(([, unitMs]) => now - time >= unitMs) ?? [];
  return unit && length ? `${count(Math.floor((now - time) / length), unit)} ago` : 'just now';
}
