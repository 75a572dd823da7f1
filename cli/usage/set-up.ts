import { Option, type Command } from 'commander';
import { baseUrlOption, collect, keyFileOption, runs } from './shared.ts';

/** What a first policy is written from. */
function withSeed(command: Command): Command {
  return command
    .addOption(keyFileOption('a key of the account to guard').makeOptionMandatory())
    .option('--name <name>', "the account's name in the policy")
    .option('--allowed-ip <address>', "the application's public address; may be repeated", collect)
    .option('--email <address>', 'who is told; may be repeated', collect)
    .option('--channel-identifier <id>', 'for a key file that has none')
    .addOption(baseUrlOption());
}

export function addStackCommands(program: Command): void {
  const YES = ['-y, --yes', 'do not ask'] as const;
  runs(
    withSeed(
      program
        .command('setup')
        .description('from a key file to a guarded account; run it again after any failure'),
    ).option(...YES),
    async () => (await import('../commands/setup.ts')).setup,
    [
      'setup --key-file key.json',
      'setup --key-file key.json --region eu-west-1 --allowed-ip 203.0.113.10 --email oncall@example.com --yes',
    ],
  );
  runs(
    program
      .command('deploy')
      .description('show what the policy changes, ask, and deploy it')
      .option('--dry-run', 'only show')
      .option(...YES),
    async () => (await import('../commands/deploy.ts')).deploy,
    ['deploy', 'deploy --stage staging --dry-run'],
  );
  runs(
    program
      .command('add')
      .description('put accounts into the policy, deploy, and store their keys')
      .argument('<sources...>', 'key files, folders of them, or a CSV')
      .option('--name <name>', "for one key file; by default the file's own name")
      .option('--allowed-ip <address>', 'for accounts that give none; may be repeated', collect)
      .option('--group <name>', 'a group for all of them; may be repeated', collect)
      .option('--policy-only', 'stop after the edit')
      .option('--no-verify', 'do not log in first, for keys that are locked to other addresses')
      .option(...YES),
    async () => (await import('../commands/add.ts')).add,
    ['add keys/ --group production --allowed-ip 203.0.113.10', 'add shops.csv --policy-only'],
  );
  runs(
    program
      .command('remove')
      .description('take an account out of the policy, and deploy')
      .argument('<account>')
      .addOption(
        new Option('--keys <fate>', 'what becomes of its keys; asked if left out').choices([
          'revoke',
          'leave',
        ]),
      )
      .option('--reason <text>', 'why, for the notification and the audit trail')
      .option(...YES),
    async () => (await import('../commands/remove.ts')).remove,
    ['remove shop', 'remove shop --keys revoke --reason "contract ended" --yes'],
  );
  runs(
    program
      .command('policy')
      .description('print the deployed policy, for when your file is lost or out of date'),
    async () => (await import('../commands/policy.ts')).policy,
    ['policy > deployed.yml'],
  );
  runs(
    program
      .command('destroy')
      .description('remove the stack; the ledger, the secrets and the keys are kept')
      .option('--dry-run', 'only show')
      .option(...YES),
    async () => (await import('../commands/destroy.ts')).destroy,
    ['destroy --stage staging'],
  );
}

export function addSetUpCommands(program: Command): void {
  runs(
    withSeed(program.command('init').description('only write a commented policy from a key file'))
      .option('--output <file>', 'by default LOCKDOWN_POLICY, or lockdown.yml')
      .option('--force', 'overwrite a policy that exists'),
    async () => (await import('../commands/init.ts')).init,
    ['init --key-file key.json --name shop --allowed-ip 203.0.113.10 --email oncall@example.com'],
  );
  runs(
    program
      .command('check')
      .description('validate a policy, offline')
      .argument('[file]', 'by default LOCKDOWN_POLICY, or lockdown.yml'),
    async () => (await import('../commands/check.ts')).check,
    ['check', 'check staging.yml --json'],
  );
  runs(
    program
      .command('enroll')
      .description('put a key into Secrets Manager and the ledger; unlocks its account')
      .argument('[account]', "whose application's key it is")
      .addOption(keyFileOption('the key').makeOptionMandatory())
      .option('--responder', 'set up the responder; with a key of a guarded account, it gets a separate one')
      .option('--secret <name>', 'with --responder: which one, if the policy has several')
      .option('--as-is', 'with --responder: store this very key, and make no other')
      .option('--no-verify', 'do not log in first, for a key that is locked to other addresses'),
    async () => (await import('../commands/enroll.ts')).enroll,
    ['enroll --responder --key-file key.json', 'enroll shop --key-file key.json'],
  );
  runs(
    program
      .command('doctor')
      .description('would it fire now?')
      .option('--probe', 'also create, use and remove a short-lived key')
      .option('--notify', 'also send a test by e-mail and to each channel; it pages whoever is on call'),
    async () => (await import('../commands/doctor.ts')).doctor,
    ['doctor', 'doctor --probe', 'doctor --notify'],
  );
  runs(
    program
      .command('drill')
      .description('rehearse against a simulated Noon and AWS on this machine')
      .argument(
        '[scenario]',
        'leak, seller, intruder, outage, sweep, scan, reader, application, or all',
        'leak',
      )
      .option('--serve', 'keep the stand-ins up, and print the settings that reach them')
      .option('--policy <file>', 'with --serve: simulate the accounts and alarms of your own policy')
      .option('--new-seller', 'with --serve: one account and nothing enrolled, to rehearse the set-up'),
    async () => (await import('../commands/drill.ts')).drill,
    ['drill', 'drill intruder', 'drill --serve'],
  );
}
