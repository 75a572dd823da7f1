// How a command is declared: its flags once, from which its handler's types follow.
import {
  Option,
  type Command,
  type CommandUnknownOpts,
  type OptionValues,
} from '@commander-js/extra-typings';
import { DEFAULT_STAGE } from '../../lib/aws/stack-names.ts';
import { Problem } from '../../lib/util/problem.ts';
import { withRegion } from './region.ts';

type Flags<Args extends unknown[], Options extends OptionValues> = (
  command: Command,
) => Command<Args, Options>;

/** Only lets the compiler work out the types of the arguments and the flags. */
export function defineFlags<Args extends unknown[], Options extends OptionValues>(
  flags: Flags<Args, Options>,
): Flags<Args, Options> {
  return flags;
}

export const globalFlags = defineFlags((program) =>
  program
    .addOption(
      new Option('--stage <stage>', 'the deployed stage')
        .env('NOON_LOCKDOWN_STAGE')
        .default<string>(DEFAULT_STAGE),
    )
    .option('--profile <name>', 'AWS profile; by default AWS_PROFILE')
    .option(
      '--region <region>',
      "AWS region; by default AWS_REGION, the policy's, or the one that setup used",
    )
    .option('--json', 'print the report as JSON'),
);

type OwnOptions<F> = F extends (command: never) => { opts(): infer Options } ? Options : never;
export type GlobalOptions = OwnOptions<typeof globalFlags>;
export type OptionsOf<F> = OwnOptions<F> & GlobalOptions;

export const repeatedFlag = (flag: string): Problem =>
  new Problem(
    'bad-usage',
    `Nothing was done: ${flag} takes one value, and was given more than once.`,
    'Give it once, or run the command once for each value.',
  );

/** Commander would keep the last value, and so do less than was asked. A flag that may be repeated gives a list. */
export function refuseRepeatedFlags(command: CommandUnknownOpts): void {
  for (const option of command.options.filter(({ required }) => required)) {
    let times = 0;
    command.on(`option:${option.name()}`, () => {
      const isList = Array.isArray(command.getOptionValue(option.attributeName()));
      if (++times > 1 && !isList) throw repeatedFlag(`--${option.name()}`);
    });
  }
}

/** An error that came after some results. With `--json` they are printed in one object with it. */
export class PartlyDone extends Error {
  constructor(
    cause: unknown,
    readonly report: object,
  ) {
    super('Partly done', { cause });
  }
}

/** Fills in a subcommand that has only its name. */
export type CommandDefinition = (command: Command) => void;

export function defineCommand<Args extends unknown[], Options extends OptionValues>(definition: {
  summary: string;
  flags: Flags<Args, Options>;
  examples: string[];
  /** It does not call AWS, at all or with these options, so the stack's region is not looked for. */
  isLocal?: boolean | NoInfer<(options: Options) => boolean | undefined>;
  /** Gives the exit code. */
  run: NoInfer<(...args: [...Args, Options & GlobalOptions]) => Promise<number>>;
}): CommandDefinition {
  const { summary, flags, examples, isLocal, run } = definition;
  return (blank) => {
    const command = flags(blank.description(summary));
    command.addHelpText(
      'after',
      `\nExamples:\n${examples.map((example) => `  noon-lockdown ${example}`).join('\n')}`,
    );
    command.action(async () => {
      const options = { ...(blank.parent?.opts() as GlobalOptions), ...command.opts() };
      const needsRegion = !(typeof isLocal === 'function' ? isLocal(options) : isLocal);
      process.exitCode = await run(
        ...command.processedArgs,
        needsRegion ? await withRegion(options) : options,
      );
    });
  };
}
