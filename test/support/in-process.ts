import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { onTestFinished, vi } from 'vitest';
import { runServerless } from '../../cli/deploy/serverless.ts';
import { createProgram } from '../../cli/program.ts';
import { AwsFault } from '../../drill/aws/wire.ts';
import { startDesk } from './command-line.ts';

/**
 * The command line in this process, with a policy file. The stand-ins have no CloudFormation, so Serverless is
 * mocked, and here a deploy puts the policy into the world. test/packaged/life-cycle.test.ts runs the real one.
 */
export async function startDeployer({ isDeployed = true, ...options } = {}) {
  const desk = await startDesk(options);
  const { world, cwd } = desk;
  const path = join(cwd, 'lockdown.yml');
  const { invoke } = world.aws;
  if (isDeployed) writeFileSync(path, `# Ours\n${await world.policyText(desk.policy)}`);
  else world.aws.invoke = () => Promise.reject(new AwsFault('ResourceNotFoundException', 'No function', 404));
  vi.stubEnv('LOCKDOWN_POLICY', path)
    .stubEnv('NOON_BASE_URL', desk.env.NOON_BASE_URL)
    .stubEnv('XDG_CONFIG_HOME', join(cwd, 'config'));
  const deploys = vi
    .mocked(runServerless)
    .mockReset()
    .mockImplementation(async (_args, { policy }) => {
      world.install(policy);
      world.aws.invoke = invoke;
      return true;
    });
  const delivering = setInterval(() => world.deliver(), 50);
  onTestFinished(() => (clearInterval(delivering), vi.unstubAllEnvs()));
  return Object.assign(desk, {
    deploys,
    file: (name) => join(cwd, name),
    text: () => readFileSync(path, 'utf8'),
    edit: (from, to) => writeFileSync(path, desk.text().replaceAll(from, to)),
    /** Gives all that it wrote, and its exit code or the code of its error. */
    async command(...args) {
      let said = '';
      const spies = [process.stdout, process.stderr].map((stream) =>
        vi.spyOn(stream, 'write').mockImplementation((text) => ((said += text), true)),
      );
      const code = await (await createProgram(args)).parseAsync(args, { from: 'user' }).then(
        () => process.exitCode,
        (error) => ((said += `${error.message}\n${error.cure}`), error.code),
      );
      for (const spy of spies) spy.mockRestore();
      process.exitCode = undefined;
      return { code, said };
    },
  });
}

/** A person at a terminal gives this answer to the one question of `work`, after `meanwhile`. */
export async function saying(answer, work, meanwhile) {
  const keyboard = Object.assign(new PassThrough(), { isTTY: true });
  keyboard.once('resume', async () => (await meanwhile?.(), keyboard.write(`${answer}\n`)));
  const spy = vi.spyOn(process, 'stdin', 'get').mockReturnValue(keyboard);
  return work().finally(() => spy.mockRestore());
}
