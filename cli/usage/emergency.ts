import { Option, type Command } from 'commander';
import { baseUrlOption, BY_KEY, keyFileOption, runs, withSelection } from './shared.ts';

export function addEmergencyCommands(program: Command): void {
  runs(
    withSelection(program.command('lock').description('revoke every key of some accounts'), BY_KEY)
      .addOption(keyFileOption())
      .option('--responder', "the responder's own account, after its key has leaked; it gets a new key")
      .option('--secret <name>', 'with --responder: which one, if the policy has several')
      .option('--dry-run', 'show what would be revoked, and change nothing')
      .option('-y, --yes', 'do not ask'),
    async () => (await import('../commands/lock.ts')).lock,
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
    async () => (await import('../commands/scan.ts')).scan,
    ['scan .', 'scan gitleaks-report.json --lock', 'scan --offline - < changes.diff'],
  );
  runs(
    withSelection(program.command('reissue').description('give locked accounts a new key')),
    async () => (await import('../commands/new-keys.ts')).reissue,
    ['reissue shop', 'reissue --group production'],
  );
  runs(
    program
      .command('unlock')
      .description('end a lock, its retries and its emptying, without issuing a key')
      .argument('<account>', 'a name from the policy')
      .option('--reason <text>', 'why, for the notification and the audit trail')
      .option('-y, --yes', 'do not ask, even if the account is not contained'),
    async () => (await import('../commands/unlock.ts')).unlock,
    ['unlock shop --reason "new key from the portal"'],
  );
  runs(
    program
      .command('revoke-all')
      .description('break glass: revoke from this machine, with no AWS, stack or policy')
      .addOption(keyFileOption("a project owner's key").makeOptionMandatory())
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
    async () => (await import('../commands/revoke-all.ts')).revokeAll,
    [
      'revoke-all --key-file key.json',
      'revoke-all --key-file owner.json --channel-identifier shop@p1234.idp.noon.partners',
    ],
  );
}
