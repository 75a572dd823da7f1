import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { onTestFinished, vi } from 'vitest';
import { readBuild } from '../../cli/accounts/deploy/build.ts';
import { createProgram } from '../../cli/program.ts';
import { AwsFault } from '../../drill/aws/wire.ts';
import { stackResources } from '../../stack/resources.ts';
import { wholeTemplate } from '../../stack/template.ts';
import { mockCloudFormation } from './cloudformation.ts';
import { startDesk } from './command-line.ts';

/** As Serverless left it, with its own names for the zips. */
async function earlierTemplate(policy) {
  const resources = stackResources(policy, 'prod', () => undefined);
  return JSON.parse(
    JSON.stringify(wholeTemplate(await readBuild(), { policy, stage: 'prod', resources }, [])),
  );
}

/**
 * The command line in this process, with a policy file. CloudFormation is mocked, and a deploy puts the policy that
 * was uploaded into the world. `stack` overrides the stack's state. test/packaged/ deploys to moto.
 */
export async function startDeployer({ isDeployed = true, stack: given, ...options } = {}) {
  const desk = await startDesk(options);
  const { world, cwd } = desk;
  const path = join(cwd, 'lockdown.yml');
  const { invoke } = world.aws;
  const removeFunctions = () =>
    (world.aws.invoke = () => Promise.reject(new AwsFault('ResourceNotFoundException', 'No function', 404)));
  if (isDeployed) writeFileSync(path, `# Ours\n${await world.policyText(desk.policy)}`);
  else removeFunctions();
  vi.stubEnv('LOCKDOWN_POLICY', path)
    .stubEnv('NOON_BASE_URL', desk.env.NOON_BASE_URL)
    .stubEnv('XDG_CONFIG_HOME', join(cwd, 'config'));
  const deploys = vi.fn(async (policy) => {
    world.install(policy);
    world.aws.invoke = invoke;
    return true;
  });
  const cloud = mockCloudFormation({ deploys, onDeleted: removeFunctions });
  const stack = cloud.stack('noon-lockdown-prod');
  if (isDeployed)
    Object.assign(stack, {
      status: 'UPDATE_COMPLETE',
      template: await earlierTemplate(world.deployed.policy),
    });
  Object.assign(stack, given);
  const deliveries = [];
  const deliver = () => deliveries.push(world.deliver());
  const delivering = setInterval(deliver, 50);
  onTestFinished(() => (clearInterval(delivering), vi.unstubAllEnvs()));
  return Object.assign(desk, {
    deploys,
    removeFunctions,
    cloud,
    stack,
    /** Waits for the follow-ups, also those that are under way. */
    settle: () => (deliver(), Promise.all(deliveries)),
    file: (name) => join(cwd, name),
    text: () => readFileSync(path, 'utf8'),
    edit: (from, to) => writeFileSync(path, desk.text().replaceAll(from, to)),
    /** Gives all that it wrote, and its exit code or the code of its error. */
    async command(...args) {
      let said = '';
      // A command may run while another waits.
      const streams = [process.stdout, process.stderr].map((stream) => [stream, stream.write]);
      for (const [stream] of streams) stream.write = (text) => ((said += text), true);
      const code = await (await createProgram(args)).parseAsync(args, { from: 'user' }).then(
        () => process.exitCode,
        (error) => ((said += `${error.message}\n${error.cure}`), error.code),
      );
      for (const [stream, write] of streams) stream.write = write;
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
