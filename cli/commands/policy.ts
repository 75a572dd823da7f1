import { personsSettings } from '../../lib/aws/person.ts';
import { Problem } from '../../lib/core/problem.ts';
import { stackName } from '../../lib/core/stack-names.ts';
import { policyText } from '../../lib/policy/write.ts';
import { requireRegion } from '../deploy/deploy-policy.ts';
import { deployedPolicy } from '../deploy/deployed-policy.ts';
import { EXIT, print, printJson, type GlobalOptions } from '../terminal.ts';

export async function policy(options: GlobalOptions): Promise<number> {
  const region = await requireRegion(options);
  const deployed = await deployedPolicy(options, personsSettings({ ...options, region }));
  const stack = stackName(options.stage);
  if (!deployed)
    throw new Problem('bad-usage', `There is no stack ${stack} in ${region}.`, 'Check --stage and --region.');
  if (options.json) printJson({ stack, region, text: policyText(deployed) });
  else print(policyText(deployed).trimEnd());
  return EXIT.ok;
}
