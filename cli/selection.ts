import { randomBytes } from 'node:crypto';
import { makeIncident } from '../lib/core/incident.ts';
import { Problem } from '../lib/core/problem.ts';
import { isoTime } from '../lib/core/time.ts';
import { baseUrlFault } from '../lib/noon/defaults.ts';
import type { Selection } from '../lib/policy/policy.ts';

export interface SelectionOptions {
  group?: string[];
  all?: boolean;
  reason?: string;
  id?: string;
}

export function selectionOf(
  accounts: string[],
  { group, all }: SelectionOptions,
  isNamedByFlag = false,
): Selection {
  if ((isNamedByFlag || accounts.length > 0 || group !== undefined) === Boolean(all)) {
    throw new Problem(
      'bad-usage',
      'Name accounts or a --group, or else say --all.',
      'See the names with `noon-lockdown status`.',
    );
  }
  return { accounts: accounts.length > 0 ? accounts : undefined, groups: group, all };
}

/** Made here, so that a repeat of the call is the same incident. */
export function incidentId(given?: string): string {
  const id =
    given?.trim() ||
    `cli-${isoTime(Date.now()).replace(/[-:]|\.\d+/g, '')}-${randomBytes(3).toString('hex')}`;
  return makeIncident({ id, source: '' }).id;
}

export function checkedBaseUrl(url: string): string {
  const fault = baseUrlFault(url);
  if (fault) throw new Problem('bad-usage', `The base URL ${fault}.`, '');
  return url;
}
