import { InvalidArgumentError, type Command } from 'commander';
import { BY_KEY, collect, keyFileOption, runs, withSelection } from './shared.ts';

function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1 to 999999.');
  return Number(text);
}

const STATES = ['active', 'revoking', 'failed', 'contested', 'locked', 'ended'];

function collectStates(value: string, earlier: string[] = []): string[] {
  if (value.split(',').every((state) => STATES.includes(state))) return [...earlier, ...value.split(',')];
  throw new InvalidArgumentError(`Choose from ${STATES.join(', ')}.`);
}

export function addRoutineCommands(program: Command): void {
  runs(
    withSelection(
      program
        .command('renew')
        .description('give active accounts a new key now; the old one lives on for the overlap'),
    ),
    async () => (await import('../commands/new-keys.ts')).renew,
    ['renew shop', 'renew --group production'],
  );
  runs(
    program
      .command('status')
      .description('what the ledger believes of each account, and on what evidence')
      .argument('[accounts...]', `${BY_KEY}; by default, all`)
      .addOption(keyFileOption())
      .option('--state <state>', 'only accounts in this state; may be repeated', collectStates)
      .option('--group <name>', 'only accounts of this group; may be repeated', collect)
      .option('--identifiers', 'show what revoke-all needs to name each account'),
    async () => (await import('../commands/status.ts')).status,
    ['status', 'status --state failed --state contested', 'status shop --identifiers'],
  );
  runs(
    program
      .command('history')
      .description('the audit trail, newest first')
      .argument('[account]', 'a name, a key id or a channel identifier; by default, all')
      .addOption(keyFileOption())
      .option('--limit <n>', 'how many entries', positiveInteger, 50),
    async () => (await import('../commands/history.ts')).history,
    ['history shop', 'history --limit 500 --json'],
  );
  runs(
    program
      .command('sweep')
      .description('renew, retire and end keys now')
      .option('--dry-run', 'show the plan, and change nothing'),
    async () => (await import('../commands/sweep.ts')).sweep,
    ['sweep --dry-run'],
  );
  runs(
    program
      .command('forget-orphans')
      .description('stop the reminders once you have deleted possible orphans')
      .argument('<account>'),
    async () => (await import('../commands/forget-orphans.ts')).forget,
    ['forget-orphans shop'],
  );
}
