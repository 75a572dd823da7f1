import { Problem } from '../lib/core/problem.ts';
import { baseUrlFault } from '../lib/noon/base-url.ts';

export function checkedBaseUrl(url: string): string {
  const fault = baseUrlFault(url);
  if (fault) throw new Problem('bad-usage', `The base URL ${fault}.`, '');
  return url;
}
