import { stackName } from '../../lib/core/stack-names.ts';
import { policyPath } from '../../lib/policy/load.ts';
import { deployPolicy, type DeployOptions } from '../deploy/deploy-policy.ts';
import { EXIT, print, printJson } from '../terminal.ts';

export async function deploy(options: DeployOptions): Promise<number> {
  const { stage, region, changes, dangers } = await deployPolicy(policyPath(), options);
  if (options.json)
    printJson({ stack: stackName(stage), region, deployed: !options.dryRun, changes, dangers });
  else
    print(
      options.dryRun
        ? 'Nothing was deployed.'
        : `Deployed ${stackName(stage)} in ${region}. Check it with \`noon-lockdown doctor\`.`,
    );
  return EXIT.ok;
}
