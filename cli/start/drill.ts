import { once } from 'node:events';
import type { Moment } from '../../drill/timeline.ts';
import { loadPolicy } from '../../lib/policy/load.ts';
import { hasCode, Problem } from '../../lib/util/problem.ts';
import { listNames, plainText, suggestion } from '../../lib/util/text.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { EXIT, print, printJson, say } from '../shared/terminal.ts';

const flags = defineFlags((command) =>
  command
    .argument(
      '[scenario]',
      'leak, seller, intruder, outage, sweep, scan, reader, application, or all',
      'leak',
    )
    .option('--serve', 'keep the stand-ins up, and print the settings that reach them')
    .option('--policy <file>', 'with --serve: simulate the accounts and alarms of your own policy')
    .option('--new-seller', 'with --serve: one account and nothing enrolled, to rehearse the set-up'),
);
type DrillOptions = OptionsOf<typeof flags>;

const quoted = (message: string): string => `\n${message.replace(/^/gm, '    | ')}\n`;

function printMoment({ atMs, text, isTrue, notification }: Moment): void {
  const mark = isTrue === undefined ? '' : isTrue ? 'ok' : 'FALSE';
  print(`${String(atMs).padStart(6)} ms  ${mark.padEnd(6)}${text}`);
  if (notification) print(quoted(notification));
}

async function keepServing(options: DrillOptions): Promise<number> {
  const { serve } = await import('../../drill/serve.ts');
  const own = options.policy === undefined ? undefined : (await loadPolicy(options.policy)).policy;
  const { unset, environment, keyFiles, stop } = await serve(
    own ?? (options.newSeller ? 'new-seller' : 'integrator'),
    (message) => say(`Notification:\n${quoted(message)}`),
  );
  const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  if (options.json) print(JSON.stringify({ unset, environment, keyFiles }));
  else {
    print('# The stand-ins are up. Paste this into another shell; Ctrl-C here stops them.');
    print(`unset ${unset.join(' ')}`);
    for (const [name, value] of Object.entries(environment)) print(`export ${name}='${value}'`);
    print(
      `# Key files in $NOON_KEY_FOLDER: ${listNames(Object.keys(keyFiles).map((name) => `${name}.json`))}`,
    );
    print(
      '# To fire an alarm: aws cloudwatch set-alarm-state --alarm-name NAME --state-value ALARM --state-reason test',
    );
  }
  await stopped;
  await stop();
  return EXIT.ok;
}

async function drill(name: string, options: DrillOptions): Promise<number> {
  if (options.serve ?? options.newSeller ?? options.policy) return keepServing(options);
  // The stand-ins are large, and `--help` loads every command.
  const { runDrill, SCENARIOS } = await import('../../drill/run-drill.ts');
  const chosen = [...SCENARIOS].filter(([candidate]) => name === 'all' || candidate === name);
  if (chosen.length === 0) {
    const message = `There is no drill "${plainText(name, 40)}".${suggestion(name, SCENARIOS.keys())}`;
    throw new Problem('bad-usage', message, `Choose from: ${[...SCENARIOS.keys()].join(', ')}, all.`);
  }
  const drills: { name: string; passed: boolean; timeline: Moment[] }[] = [];
  for (const [title, scenario] of chosen) {
    const timeline: Moment[] = [];
    if (!options.json)
      print(`Drill "${title}": ${scenario.summary}.\nNoon and AWS are simulated on this machine.\n`);
    const passed = await runDrill(
      scenario,
      options.json ? (moment) => timeline.push(moment) : printMoment,
    ).then(
      () => true,
      (error: unknown) => {
        if (!hasCode(error, 'drill-failed')) throw error;
        return false;
      },
    );
    if (!options.json) print(passed ? '\nThe drill passed.\n' : '\nThe drill FAILED.\n');
    drills.push({ name: title, passed, timeline });
  }
  if (options.json) printJson({ drills });
  return drills.every(({ passed }) => passed) ? EXIT.ok : EXIT.notWell;
}

export const command = defineCommand({
  summary: 'watch a lockdown on a simulated Noon and AWS',
  flags,
  examples: ['drill', 'drill intruder', 'drill --serve'],
  isLocal: true,
  run: drill,
});
