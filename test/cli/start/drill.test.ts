import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { createProgram } from '../../../cli/program.ts';
import { json } from '../../../drill/http.ts';
import { runDrill, SCENARIOS } from '../../../drill/run-drill.ts';
import { BUILT_COMMAND, runCommand, runProgram } from '../../support/command-line.ts';

test('the drill fails against a Noon that reports success and removes nothing', async () => {
  const leak = SCENARIOS.get('leak');
  const play = (world, ...rest) => {
    world.noon.fault = ({ name }) =>
      name === 'remove' ? json(200, { success: true, credentials_removed: 0 }) : undefined;
    return leak.play(world, ...rest);
  };
  await expect(runDrill({ play }, () => undefined)).rejects.toMatchObject({ code: 'drill-failed' });
});

test('--serve prints the settings with which the other commands run', async () => {
  let server;
  const ended = runProgram(
    process.execPath,
    [BUILT_COMMAND, 'drill', '--serve', '--json'],
    {},
    (child) => (server = child),
  );
  onTestFinished(() => server.kill());
  const { environment: env } = JSON.parse(
    await new Promise((resolve) => server.stdout.once('data', resolve)),
  );
  expect((await runCommand(['doctor'], { env })).code).toBe(0);
  expect((await runCommand(['lock', '--group', 'production', '--yes'], { env })).code).toBe(0);
  const states = async () =>
    (await runCommand(['status', 'outlet', 'shop', '--json'], { env }))
      .json()
      .accounts.map(({ state }) => state);
  await expect.poll(states, { timeout: 60_000 }).toEqual(['active', 'locked']);
  server.kill();
  expect(await ended).toMatchObject({ code: 0, stderr: expect.stringContaining('2 contained') });
});

test("the README's picture shows the claims that the drill makes today", async () => {
  const [{ timeline }] = (await runProgram(process.execPath, [BUILT_COMMAND, 'drill', '--json'])).json()
    .drills;
  const picture = readFileSync('docs/drill.svg', 'utf8');
  expect(timeline.length).toBeGreaterThan(5);
  expect(timeline.map(({ text }) => text).filter((text) => !picture.includes(text))).toEqual([]);
});

test('every command has examples in its help, and every flag is in the reference', async () => {
  const reference = readFileSync('docs/commands.md', 'utf8');
  const program = await createProgram();
  for (const command of program
    .createHelp()
    .visibleCommands(program)
    .filter((listed) => listed.name() !== 'help')) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toContain(`Examples:\n  noon-lockdown ${command.name()}`);
    const words = [command.name(), ...[...command.options, ...program.options].map(({ long }) => long)];
    expect(words.filter((word) => !reference.includes(word))).toEqual([]);
  }
});
