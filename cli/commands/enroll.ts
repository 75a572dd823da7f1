import { Problem } from '../../lib/core/problem.ts';
import { readKeyFile } from '../../lib/key-files/key-file.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { enrollOne, slotFor, type Enrolment } from '../enrolment.ts';
import { finishingFirst, finishLocally, localIncident } from '../local-run.ts';
import type { GlobalOptions } from '../terminal.ts';

export interface EnrollOptions extends GlobalOptions, Enrolment {
  keyFile: string;
  responder?: boolean;
}

export async function enroll(name: string | undefined, options: EnrollOptions): Promise<number> {
  if ((name === undefined) !== Boolean(options.responder))
    throw new Problem('bad-usage', 'Name one account, or else say --responder.', '');
  if (!options.responder && (options.secret ?? options.asIs)) {
    throw new Problem(
      'bad-usage',
      '--secret and --as-is go with --responder only.',
      "An account's secret is the one in the policy.",
    );
  }
  const stack = await DeployedStack.open(options);
  const { responder } = await slotFor(stack, name, options);
  const key = await readKeyFile(options.keyFile, responder.projectCode);
  const run = await stack.startLocalRun();
  const incident = await localIncident(stack, 'enroll');
  return finishingFirst(async () =>
    finishLocally(stack, run, await enrollOne(stack, run, name, key, options, incident), options),
  );
}
