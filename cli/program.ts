import { Command, type CommandUnknownOpts } from '@commander-js/extra-typings';
import packageJson from '../package.json' with { type: 'json' };
import {
  globalFlags,
  refuseRepeatedFlags,
  type CommandDefinition,
  type GlobalOptions,
} from './shared/command.ts';

const EXIT_CODES = `
Exit codes:
  0  every account ended well
  1  an account, a check or a drill did not, or a scan found a key
  2  bad input: a flag, a name, the policy or a key file
  3  you did not confirm, or stopped at a question
  4  no report could be had: AWS or Noon failed, or the output could not be written
  130  Ctrl-C while it worked; what the stack had begun goes on`;

/** As `--help` shows them. Only the one that runs is loaded, so that `revoke-all` needs nothing of AWS. */
const GROUPS: Record<string, Record<string, () => Promise<CommandDefinition>>> = {
  'Get started:': {
    setup: async () => (await import('./start/setup.ts')).command,
    doctor: async () => (await import('./start/doctor.ts')).command,
    drill: async () => (await import('./start/drill.ts')).command,
    manual: async () => (await import('./start/manual.ts')).command,
  },
  'When a key has leaked:': {
    lock: async () => (await import('./incident/lock.ts')).command,
    scan: async () => (await import('./incident/scan.ts')).command,
    status: async () => (await import('./incident/status.ts')).command,
    history: async () => (await import('./incident/history.ts')).command,
    'revoke-all': async () => (await import('./incident/revoke-all.ts')).command,
  },
  'Get a shop back, or change its key:': {
    reissue: async () => (await import('./keys/new-keys.ts')).reissueCommand,
    renew: async () => (await import('./keys/new-keys.ts')).renewCommand,
    enroll: async () => (await import('./keys/enroll.ts')).command,
    unlock: async () => (await import('./keys/unlock.ts')).command,
  },
  'Give your application its key:': {
    run: async () => (await import('./delivery/run.ts')).command,
    pull: async () => (await import('./delivery/pull.ts')).command,
  },
  'Change what is guarded:': {
    add: async () => (await import('./accounts/add.ts')).command,
    remove: async () => (await import('./accounts/remove.ts')).command,
    move: async () => (await import('./accounts/move.ts')).command,
    deploy: async () => (await import('./accounts/deploy.ts')).command,
    check: async () => (await import('./accounts/check.ts')).command,
    package: async () => (await import('./accounts/package.ts')).command,
    policy: async () => (await import('./accounts/policy.ts')).command,
    init: async () => (await import('./accounts/init.ts')).command,
    destroy: async () => (await import('./accounts/destroy.ts')).command,
  },
  'Upkeep:': {
    sweep: async () => (await import('./upkeep/sweep.ts')).command,
    dismiss: async () => (await import('./upkeep/dismiss.ts')).command,
    'forget-orphans': async () => (await import('./upkeep/forget-orphans.ts')).command,
  },
};

/** The first argument that is neither a flag nor a global flag's value. */
function commandIn(args: string[], { options }: CommandUnknownOpts): string | undefined {
  const takesValue = (arg: string | undefined): boolean =>
    options.some(({ long, required }) => required && long === arg);
  return args.find((arg, index) => !arg.startsWith('-') && !takesValue(args[index - 1]));
}

/** With the command that `args` name. If they name none, with all, for the help and its suggestions. */
export async function createProgram(args: string[] = []): Promise<Command<[], GlobalOptions>> {
  const program = globalFlags(
    new Command('noon-lockdown').description(packageJson.description).version(packageJson.version),
  )
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
    .exitOverride()
    .addHelpText(
      'after',
      `\nExamples:\n  noon-lockdown setup\n  noon-lockdown lock shop --reason "key leaked"\n  noon-lockdown lock --help\n${EXIT_CODES}`,
    );
  if (args[0] === '--version') return program;
  const wanted = commandIn(args, program);
  const all = Object.entries(GROUPS).flatMap(([group, commands]) =>
    Object.entries(commands).map(([name, load]) => ({ group, name, load })),
  );
  const named = all.filter(({ name }) => name === wanted);
  for (const { group, name, load } of named.length > 0 ? named : all)
    (await load())(program.command(name).helpGroup(group));
  for (const command of [program, ...program.commands]) refuseRepeatedFlags(command);
  program.commandsGroup('Get started:').helpCommand('help [command]', "show a command's flags and examples");
  const revoke = program.command('revoke', { hidden: true }).allowUnknownOption().allowExcessArguments();
  revoke.action(() =>
    revoke.error("error: unknown command 'revoke'\n(Did you mean lock, or revoke-all without AWS?)"),
  );
  return program;
}
