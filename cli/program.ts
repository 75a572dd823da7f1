import { Command, Option } from 'commander';
import { DEFAULT_STAGE } from '../lib/core/stack-names.ts';
import packageJson from '../package.json' with { type: 'json' };
import { addApplicationCommands } from './usage/application.ts';
import { addEmergencyCommands } from './usage/emergency.ts';
import { addRoutineCommands } from './usage/routine.ts';
import { addSetUpCommands, addStackCommands } from './usage/set-up.ts';

const EXIT_CODES = `
Exit codes:
  0  every account ended well
  1  an account, a check or a drill did not, or a scan found a key
  2  bad input: a flag, a name, the policy or a key file
  3  not confirmed, so nothing was done
  4  no report could be had: AWS or Noon was out of reach, or refused
  130  Ctrl-C while it worked; what the stack had begun goes on`;

export function createProgram(): Command {
  const program = new Command('noon-lockdown')
    .description(packageJson.description)
    .version(packageJson.version)
    .addOption(
      new Option('--stage <stage>', 'the deployed stage').env('NOON_LOCKDOWN_STAGE').default(DEFAULT_STAGE),
    )
    .option('--profile <name>', 'AWS profile; by default AWS_PROFILE')
    .option('--region <region>', "AWS region; by default AWS_REGION, AWS_DEFAULT_REGION or the profile's")
    .option('--json', 'print the report as JSON')
    .configureHelp({ showGlobalOptions: true })
    .exitOverride()
    .addHelpText(
      'after',
      `\nExamples:\n  noon-lockdown lock shop --reason "key leaked"\n  noon-lockdown lock --help\n${EXIT_CODES}`,
    );
  addEmergencyCommands(program);
  addRoutineCommands(program);
  addApplicationCommands(program);
  addStackCommands(program);
  addSetUpCommands(program);
  const revoke = program.command('revoke', { hidden: true }).allowUnknownOption().allowExcessArguments();
  revoke.action(() =>
    revoke.error("error: unknown command 'revoke'\n(Did you mean lock, or revoke-all without AWS?)"),
  );
  return program;
}
