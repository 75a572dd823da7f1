export interface Figure {
  name: string;
  measured: string;
  baseline?: string;
  /** The least that the network and Noon allow. */
  limit?: string;
  target?: string;
  isMet?: boolean;
}

function quantile(values: number[], fraction: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const position = (sorted.length - 1) * fraction;
  const [below = NaN, above = NaN] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  return below + (above - below) * (position % 1);
}

export const median = (values: number[]): number => quantile(values, 0.5);

/** The median, then the 10th to the 90th percentile. */
export function spread(milliseconds: number[]): string {
  const inSeconds = median(milliseconds) >= 1500;
  const show = (value: number): string => (inSeconds ? (value / 1000).toFixed(2) : value.toFixed(0));
  const range =
    milliseconds.length > 1
      ? ` (${show(quantile(milliseconds, 0.1))} to ${show(quantile(milliseconds, 0.9))})`
      : '';
  return `${show(median(milliseconds))} ${inSeconds ? 's' : 'ms'}${range}`;
}

/** The other side's time, and how many times as fast we are. */
export function againstBaseline(ours: number[], baseline: number[]): string {
  return `${spread(baseline)}: ${(median(baseline) / median(ours)).toFixed(1)}x as fast`;
}

export function againstLimit(ours: number[], limitMs: number, what: string): string {
  return `${spread([limitMs])}, ${what}: ${(median(ours) / limitMs).toFixed(3)}x`;
}

export function toTableRow({ name, measured, baseline = '', limit = '', target, isMet }: Figure): string {
  return `| ${[name, measured, baseline, limit, target ? `${target}: ${isMet ? 'met' : 'MISSED'}` : ''].join(' | ')} |`;
}
