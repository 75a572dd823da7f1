import { regionInEnvironment } from '../../lib/core/stack-names.ts';
import { count } from '../../lib/core/text.ts';
import { loadPolicy, policyPath } from '../../lib/policy/load.ts';
import { EXIT, print, printJson, say, type GlobalOptions } from '../terminal.ts';

export async function check(file: string | undefined, options: GlobalOptions): Promise<number> {
  const { policy, warnings } = await loadPolicy(policyPath(file), options.region ?? regionInEnvironment());
  if (options.json) printJson({ valid: true, warnings, policy });
  else {
    for (const warning of warnings) say(`Warning: ${warning}`);
    print(
      `${policyPath(file)} is valid: ${count(policy.accounts.length, 'account')}, ${count(policy.triggers.length, 'trigger')}.`,
    );
  }
  return EXIT.ok;
}
