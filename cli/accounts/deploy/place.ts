import { callerAccount, regionOf } from '../../../lib/aws/caller.ts';
import type { AwsSettings } from '../../../lib/aws/client-config.ts';
import type { StackPlace } from '../../../lib/aws/stack-names.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { personsSettings } from '../../shared/aws-settings.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { checkStage } from '../../shared/flags.ts';

export async function requireRegion(options: GlobalOptions): Promise<string> {
  checkStage(options.stage);
  const region = await regionOf(personsSettings(options));
  if (region) return region;
  throw new Problem(
    'bad-usage',
    'Nothing was done: no region is set.',
    'Give --region, set AWS_REGION, or put `region` in the policy.',
  );
}

/** Where a deploy or a removal acts, and as whom. */
export async function findPlace(options: GlobalOptions): Promise<StackPlace & { aws: AwsSettings }> {
  const region = await requireRegion(options);
  const aws = personsSettings({ ...options, region });
  return { aws, region, awsAccount: await callerAccount(aws) };
}
