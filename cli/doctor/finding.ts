import { failed } from '../../lib/core/problem.ts';

export interface Finding {
  check: string;
  status: 'ok' | 'warning' | 'failed';
  detail: string;
  cure?: string;
}

/** A check that cannot run has failed, and stops no other. */
export async function attempt(check: string, look: () => Promise<Finding[]>): Promise<Finding[]> {
  try {
    return await look();
  } catch (error) {
    const { error: detail, cure } = failed(check, error);
    return [{ check, status: 'failed', detail, cure }];
  }
}
