import { failed } from '../../lib/core/problem.ts';

export interface Finding {
  check: string;
  status: 'ok' | 'warning' | 'failed';
  detail: string;
  cure?: string;
}

/** A check that cannot run stops no other. It has failed, unless it only looks for trouble that few have. */
export async function attempt(
  check: string,
  look: () => Promise<Finding[]>,
  status: Finding['status'] = 'failed',
): Promise<Finding[]> {
  try {
    return await look();
  } catch (error) {
    const { error: detail, cure } = failed(check, error);
    return [{ check, status, detail, cure }];
  }
}
