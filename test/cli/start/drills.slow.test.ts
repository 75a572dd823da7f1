import { expect, onTestFinished, test } from 'vitest';
import { LocalAws } from '../../../drill/aws/local-aws.ts';
import { SCENARIOS } from '../../../drill/run-drill.ts';
import { runCommand } from '../../support/command-line.ts';

test("every drill passes, and none touches the endpoints in the shell's AWS settings", async () => {
  const decoy = await LocalAws.start();
  onTestFinished(() => decoy.close());
  const env = {
    AWS_ENDPOINT_URL: decoy.url,
    AWS_ENDPOINT_URL_DYNAMODB: decoy.url,
    AWS_PROFILE: 'missing',
    AWS_USE_FIPS_ENDPOINT: 'true',
  };
  const result = await runCommand(['drill', 'all', '--json'], { env });
  expect([result.code, result.json().drills.map(({ passed }) => passed), decoy.calls]).toEqual([
    0,
    Array(SCENARIOS.size).fill(true),
    [],
  ]);
});
