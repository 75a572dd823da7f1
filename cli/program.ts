import { Command, InvalidArgumentError, Option } from 'commander';
import { DEFAULT_STAGE } from '../lib/core/stack-names.ts';
import { NOON_BASE_URL } from '../lib/noon/base-url.ts';
import packageJson from '../package.json' with { type: 'json' };

const EXIT_CODES = `
Exit codes:
  0  every account ended well
  1  an account, a check or a drill did not, or a scan found a key
  2  bad input: a flag, a name, the policy or a key file
  3  not confirmed, so nothing was done
  4  no report could be had: AWS or Noon was out of reach, or refused`;

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1 to 999999.');
  return Number(text);
}

const baseUrlOption = (): Option =>
  new Option('--base-url <url>', "Noon's gateway").env('NOON_BASE_URL').default(NOON_BASE_URL);

const BY_KEY = 'names from the policy, key ids or channel identifiers';

const keyFileOption = (): Option => new Option('--key-file <file>', 'the account that this key belongs to');

function withSelection(command: Command, accounts = 'names from the policy'): Command {
  return command
    .argument('[accounts...]', accounts)
    .option('--group <name>', 'every account of a group; may be repeated', collect)
    .option('--all', 'every account in the policy')
    .option('--reason <text>', 'why, for the notification and the audit trail')
    .option('--id <id>', 'incident id: a repeat under the same id does nothing');
}

/** A command's code is loaded only when it runs, so that `revoke-all` needs nothing of AWS. */
function runs(
  command: Command,
  load: () => Promise<(...args: never[]) => Promise<number>>,
  examples: string[],
): void {
  command.addHelpText(
    'after',
    `\nExamples:\n${examples.map((example) => `  noon-lockdown ${example}`).join('\n')}`,
  );
  command.action(async () => {
    const args = [...(command.processedArgs as unknown[]), command.optsWithGlobals()] as never[];
    process.exitCode = await (await load())(...args);
  });
}

function addEmergencyCommands(program: Command): void {
  runs(
    withSelection(program.command('lock').description('revoke every key of some accounts'), BY_KEY)
      .addOption(keyFileOption())
      .option('--responder', "the responder's own account, after its key has leaked; it gets a new key")
      .option('--secret <name>', 'with --responder: which one, if the policy has several')
      .option('--dry-run', 'show what would be revoked, and change nothing')
      .option('-y, --yes', 'do not ask'),
    async () => (await import('./commands/lock.ts')).lock,
    [
      'lock shop --reason "key in a public repository"',
      'lock --group production --dry-run',
      'lock --all --id INC-42 --yes',
    ],
  );
  runs(
    program
      .command('scan')
      .description('find leaked Noon keys, and say whose they are and whether they work')
      .argument(
        '[paths...]',
        "files, folders, a scanner's report, or - for standard input; by default this folder",
      )
      .addOption(
        new Option('--offline', 'ask neither AWS nor Noon, and fail on any Noon key').conflicts('lock'),
      )
      .option('--lock', 'lock the accounts whose keys are live')
      .option('-y, --yes', 'with --lock: do not ask'),
    async () => (await import('./commands/scan.ts')).scan,
    ['scan .', 'scan gitleaks-report.json --lock', 'scan --offline - < changes.diff'],
  );
  runs(
    withSelection(program.command('reissue').description('give locked accounts a new IP-locked key')),
    async () => (await import('./commands/new-keys.ts')).reissue,
    ['reissue shop', 'reissue --group production'],
  );
  runs(
    program
      .command('unlock')
      .description('end a lock, its retries and its emptying, without issuing a key')
      .argument('<account>', 'a name from the policy')
      .option('--reason <text>', 'why, for the notification and the audit trail')
      .option('-y, --yes', 'do not ask, even if the account is not contained'),
    async () => (await import('./commands/unlock.ts')).unlock,
    ['unlock shop --reason "new key from the portal"'],
  );
  runs(
    program
      .command('revoke-all')
      .description('break glass: revoke from this machine, with no AWS, stack or policy')
      .requiredOption('--key-file <file>', "a project owner's key")
      .addOption(
        new Option('--channel-identifier <id>', "the account; by default the key's own").conflicts(
          'userCode',
        ),
      )
      .showHelpAfterError(
        'It takes --key-file, and names the account with --channel-identifier or --user-code.',
      )
      .option('--user-code <code>', 'the account, by its user code')
      .option('--project-code <code>', "the project, if not the key file's own")
      .addOption(baseUrlOption())
      .option('--dry-run', 'log in and show the target, and revoke nothing')
      .option('-y, --yes', 'do not ask'),
    async () => (await import('./commands/revoke-all.ts')).revokeAll,
    [
      'revoke-all --key-file key.json',
      'revoke-all --key-file owner.json --channel-identifier shop@p1234.idp.noon.partners',
    ],
  );
}

function addRoutineCommands(program: Command): void {
  runs(
    withSelection(
      program
        .command('renew')
        .description('give active accounts a new key now; the old one lives on for the overlap'),
    ),
    async () => (await import('./commands/new-keys.ts')).renew,
    ['renew shop', 'renew --group production'],
  );
  runs(
    program
      .command('status')
      .description('what the ledger believes of each account, and on what evidence')
      .argument('[accounts...]', `${BY_KEY}; by default, all`)
      .addOption(keyFileOption()),
    async () => (await import('./commands/status.ts')).status,
    ['status', 'status shop --json'],
  );
  runs(
    program
      .command('history')
      .description('the audit trail, newest first')
      .argument('[account]', 'a name, a key id or a channel identifier; by default, all')
      .addOption(keyFileOption())
      .option('--limit <n>', 'how many entries', positiveInteger, 50),
    async () => (await import('./commands/history.ts')).history,
    ['history shop', 'history --limit 500 --json'],
  );
  runs(
    program
      .command('sweep')
      .description('renew, retire and end keys now')
      .option('--dry-run', 'show the plan, and change nothing'),
    async () => (await import('./commands/sweep.ts')).sweep,
    ['sweep --dry-run'],
  );
  runs(
    program
      .command('forget-orphans')
      .description('stop the reminders once you have deleted possible orphans')
      .argument('<account>'),
    async () => (await import('./commands/forget-orphans.ts')).forget,
    ['forget-orphans shop'],
  );
}

function addSetUpCommands(program: Command): void {
  runs(
    program
      .command('init')
      .description('write a commented policy from a key file')
      .requiredOption('--key-file <file>', 'a key of the account to guard')
      .option('--name <name>', "the account's name in the policy")
      .option('--allowed-ip <address>', "the application's public address; may be repeated", collect)
      .option('--email <address>', 'who is told; may be repeated', collect)
      .option('--channel-identifier <id>', 'for a key file that has none')
      .option('--output <file>', 'by default LOCKDOWN_POLICY, or lockdown.yml')
      .option('--force', 'overwrite a policy that exists')
      .addOption(baseUrlOption()),
    async () => (await import('./commands/init.ts')).init,
    ['init --key-file key.json --name shop --allowed-ip 203.0.113.10 --email oncall@example.com'],
  );
  runs(
    program
      .command('check')
      .description('validate a policy, offline')
      .argument('[file]', 'by default LOCKDOWN_POLICY, or lockdown.yml'),
    async () => (await import('./commands/check.ts')).check,
    ['check', 'check staging.yml --json'],
  );
  runs(
    program
      .command('enroll')
      .description('put a key into Secrets Manager and the ledger; unlocks its account')
      .argument('[account]', "whose application's key it is")
      .requiredOption('--key-file <file>', 'the key')
      .option('--responder', 'set up the responder; with a key of a guarded account, it gets a separate one')
      .option('--secret <name>', 'with --responder: which one, if the policy has several')
      .option('--as-is', 'with --responder: store this very key, and make no other')
      .option('--no-verify', 'do not log in first, for a key that is locked to other addresses'),
    async () => (await import('./commands/enroll.ts')).enroll,
    ['enroll --responder --key-file key.json', 'enroll shop --key-file key.json'],
  );
  runs(
    program
      .command('doctor')
      .description('would it fire now?')
      .option('--probe', 'also create, use and remove a short-lived key'),
    async () => (await import('./commands/doctor.ts')).doctor,
    ['doctor', 'doctor --probe'],
  );
  runs(
    program
      .command('drill')
      .description('rehearse against a simulated Noon and AWS on this machine')
      .argument('[scenario]', 'leak, seller, intruder, outage, sweep, scan, reader, or all', 'leak')
      .option('--serve', 'keep the stand-ins up, and print the settings that reach them')
      .option('--new-seller', 'with --serve: one account and nothing enrolled, to rehearse the set-up'),
    async () => (await import('./commands/drill.ts')).drill,
    ['drill', 'drill intruder', 'drill --serve'],
  );
}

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
  addSetUpCommands(program);
  const revoke = program.command('revoke', { hidden: true }).allowUnknownOption().allowExcessArguments();
  revoke.action(() =>
    revoke.error("error: unknown command 'revoke'\n(Did you mean lock, or revoke-all without AWS?)"),
  );
  return program;
}
