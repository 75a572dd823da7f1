// The flags that several commands share, and what is made of them.
import { randomBytes } from 'node:crypto';
import { Option } from '@commander-js/extra-typings';
import { makeIncident } from '../../lib/ledger/incident.ts';
import { baseUrlFault, NOON_BASE_URL } from '../../lib/noon/defaults.ts';
import type { Selection } from '../../lib/policy/policy.ts';
import { Problem } from '../../lib/util/problem.ts';
import { isoTime } from '../../lib/util/time.ts';
import { defineFlags, type OptionsOf } from './command.ts';

export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export const collectList = (value: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...value.split(','),
];

export const BY_KEY = 'names, labels, key ids or channel identifiers';

export const YES = new Option('-y, --yes', 'do not ask');
export const REASON = new Option('--reason <text>', 'why, for the notification and the audit trail');
export const WHICH_RESPONDER = new Option(
  '--secret <name>',
  'with --responder: which one, if the policy has several',
);
export const BASE_URL = new Option('--base-url <url>', "Noon's gateway")
  .env('NOON_BASE_URL')
  .default<string>(NOON_BASE_URL);

export const keyFileOption = (
  meaning = 'the account that this key belongs to',
): Option<'--key-file <file>'> => new Option('--key-file <file>', `${meaning}; - for standard input`);

export const selectionFlags = defineFlags((command) =>
  command
    .option('--group <name>', 'every account of a group; may be repeated', collect)
    .option('--all', 'every account, members too')
    .addOption(REASON)
    .option('--id <id>', 'incident id: a repeat under the same id does nothing'),
);

export function selectionOf(
  accounts: string[],
  { group, all }: Pick<OptionsOf<typeof selectionFlags>, 'group' | 'all'>,
  isNamedByFlag = false,
): Selection {
  if ((isNamedByFlag || accounts.length > 0 || group !== undefined) === Boolean(all)) {
    throw new Problem(
      'bad-usage',
      'Name accounts or a --group, or else say --all.',
      'See the names with `noon-lockdown status`.',
    );
  }
  return { accounts: accounts.length > 0 ? accounts : undefined, groups: group, all };
}

/** Made here, so that a repeat of the call is the same incident. */
export function incidentId(given?: string): string {
  const id =
    given?.trim() ||
    `cli-${isoTime(Date.now()).replace(/[-:]|\.\d+/g, '')}-${randomBytes(3).toString('hex')}`;
  return makeIncident({ id, source: '' }).id;
}

export function checkedBaseUrl(url: string): string {
  const fault = baseUrlFault(url);
  if (fault) throw new Problem('bad-usage', `The base URL ${fault}.`, '');
  return url;
}

export function checkStage(stage: string): void {
  if (!/^[a-z0-9]{1,20}$/.test(stage))
    throw new Problem(
      'bad-usage',
      'That is no name for a stage.',
      'Use up to 20 small letters and digits, with no hyphen.',
    );
}
