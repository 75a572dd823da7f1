export interface Figure {
  name: string;
  measured: string;
  against: string;
  result: string;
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

export function speedUp(name: string, ours: number[], baseline: number[], atLeast?: number): Figure {
  const ratio = median(baseline) / median(ours);
  const target = atLeast === undefined ? {} : { target: `${atLeast}x`, isMet: ratio >= atLeast };
  return {
    name,
    measured: spread(ours),
    against: spread(baseline),
    result: `${ratio.toFixed(2)}x`,
    ...target,
  };
}

export function toTableRow({ name, measured, against, result, target, isMet }: Figure): string {
  return `| ${[name, measured, against, result, target ? `${target}: ${isMet ? 'met' : 'MISSED'}` : ''].join(' | ')} |`;
}
