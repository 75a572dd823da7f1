import { describeTrails } from '../../lib/aws/trails.ts';
import type { DeployedStack } from '../deployed-stack.ts';
import type { Finding } from './finding.ts';

/** Without a trail, EventBridge hears of no read, and nothing else would show it. */
export async function checkTrail({ aws, info, policy }: DeployedStack): Promise<Finding[]> {
  if (!policy.triggers.some(({ secretRead }) => secretRead)) return [];
  const check = 'trail';
  const trails = await describeTrails(aws);
  const working = trails.find(({ isLogging, takesReads }) => isLogging && takesReads);
  if (working) return [{ check, status: 'ok', detail: `The trail ${working.name} is logging reads.` }];
  const faults = trails.map(
    ({ name, isLogging }) => `The trail ${name} ${isLogging ? 'leaves out read events' : 'is not logging'}`,
  );
  const detail = `${faults.join('. ') || `No CloudTrail trail covers ${info.region}`}, so the secretRead trigger cannot fire.`;
  return [
    {
      check,
      status: 'failed',
      detail,
      cure: 'Start a trail that logs read management events (docs/secret-reads.md).',
    },
  ];
}
