import { Option } from '@commander-js/extra-typings';
import { readKeyFile } from '../../lib/key-files/key-file.ts';
import { failed, type Result } from '../../lib/ledger/report.ts';
import { judge, NO_REMOVALS } from '../../lib/lockdown/judge.rules.ts';
import { locateResponder } from '../../lib/lockdown/locate-responder.ts';
import { checkEmpty, removeAll } from '../../lib/lockdown/remove-all.ts';
import { connectWithKey } from '../../lib/noon/connect.ts';
import type { Budget } from '../../lib/noon/rate-limit.ts';
import type { Responder } from '../../lib/noon/responder.ts';
import { requestIdLine } from '../../lib/notify/wording.ts';
import type { ErrorCode } from '../../lib/util/error-codes.ts';
import { isSameAccount, type Identity } from '../../lib/util/identity.ts';
import { hasCode, Problem } from '../../lib/util/problem.ts';
import { count, plainText } from '../../lib/util/text.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { BASE_URL, checkedBaseUrl, incidentId, keyFileOption, YES } from '../shared/flags.ts';
import { confirm, EXIT, print, printJson, say, terminalLog } from '../shared/terminal.ts';

const flags = defineFlags((command) =>
  command
    .addOption(keyFileOption("a project owner's key").makeOptionMandatory())
    .addOption(
      new Option('--channel-identifier <id>', "the account; by default the key's own").conflicts('userCode'),
    )
    .showHelpAfterError(
      'It takes --key-file, and names the account with --channel-identifier or --user-code.',
    )
    .option('--user-code <code>', 'the account, by its user code')
    .option('--project-code <code>', "the project, if not the key file's own")
    .addOption(BASE_URL)
    .option('--dry-run', 'log in and show the target, and revoke nothing')
    .addOption(YES),
);
type RevokeAllOptions = OptionsOf<typeof flags>;

const MAX_CHECKS = 5;

/** Noon's cures are written for the stack, which plays no part here. */
const CURES: Partial<Record<ErrorCode, string>> = {
  'key-refused':
    'This key is revoked or unknown. Use another key of a project owner, or the portal at access.noon.partners.',
  'address-refused':
    'This key is locked to other addresses. Run the command from one of them, or use the portal.',
  'permission-denied': 'Use the key of a service account that has the Project Owner role.',
  'account-not-found': 'Check the identifier, and whether it is a --channel-identifier or a --user-code.',
  unreachable: "Check this machine's connection, or use the portal at access.noon.partners.",
  'wrong-project': "Use an owner's key from the account's own project, or give --project-code.",
};

const budget = (): Budget => ({ deadline: Date.now() + 3 * MINUTE });

async function revoke(client: Responder, target: Identity, account: string, isOwn: boolean): Promise<Result> {
  const options = { budget: budget() };
  const first = await removeAll(client, target, NO_REMOVALS, options);
  const removals = await checkEmpty(client, target, first, MAX_CHECKS, options);
  const hasSessionDied = isOwn && removals.failure?.code === 'key-refused';
  return judge(
    { account, target: account, removals, maxChecks: MAX_CHECKS, hasSessionDied },
    'not-configured',
  );
}

function describe(result: Result): string {
  const ids = ['', ...requestIdLine(result)].join('\n');
  if (result.outcome === 'failed')
    return `failed: ${result.account} is not known to be revoked. ${result.error}.\n${result.cure}${ids}`;
  if (result.outcome === 'would-revoke')
    return `would-revoke: the key logs in, and nothing was revoked. Only a removal shows whether ${result.account} exists, and whether this key may empty it.`;
  if (result.outcome !== 'contained') {
    return `contested: new keys keep appearing in ${result.account}. Deactivate it at access.noon.partners, and review who is an owner.${ids}`;
  }
  return [
    `contained: ${count(result.keysRemoved, 'key')}${result.countUncertain ? ' or more' : ''} of ${result.account} revoked, and checked.`,
    'Noon does not promise that this ends open sessions. If someone may be logged in, deactivate the account at access.noon.partners.',
    `If a noon-lockdown stack guards this account, also run \`noon-lockdown lock ACCOUNT\` when you can, so that its ledger knows.${ids}`,
  ].join('\n');
}

async function revokeAll(options: RevokeAllOptions): Promise<number> {
  const [channelIdentifier, userCode] = [options.channelIdentifier?.trim(), options.userCode?.trim()];
  // An unset shell variable must not turn into "the key's own account".
  if (channelIdentifier === '' || userCode === '')
    throw new Problem(
      'bad-usage',
      'The target is empty.',
      "Give it, or leave the flag out to revoke the key's own account.",
    );
  const responder = connectWithKey(
    checkedBaseUrl(options.baseUrl),
    await readKeyFile(options.keyFile, { always: options.projectCode }),
  );
  let account = plainText(userCode ?? channelIdentifier ?? "the key's own account");
  let result: Result;
  try {
    await responder.session(budget());
    const target =
      (userCode ?? channelIdentifier)
        ? { channelIdentifier, userCode }
        : await responder.identify({ budget: budget() });
    const isOwn = isSameAccount(await locateResponder(terminalLog, responder, [target], budget()), target);
    account = plainText(target.channelIdentifier ?? account);
    say(
      `This ${options.dryRun ? 'would revoke' : 'revokes'} EVERY key of ${account}. Whatever logs in with one of them stops working.`,
    );
    if (isOwn)
      say("That is this key's OWN account: this key goes too, and only the portal can make a new one.");
    await confirm('It cannot be undone.', options.yes ?? options.dryRun);
    result = options.dryRun
      ? {
          account,
          outcome: 'would-revoke',
          target: account,
          reissue: 'not-configured',
          holdsResponder: isOwn,
        }
      : await revoke(responder, target, account, isOwn === true);
  } catch (error) {
    if (hasCode(error, 'declined')) throw error;
    result = failed(account, error);
  }
  if (result.outcome === 'failed') result = { ...result, cure: CURES[result.code] ?? result.cure };
  if (options.json) printJson({ id: incidentId(), results: [result] });
  else print(describe(result));
  return ['contained', 'would-revoke'].includes(result.outcome) ? EXIT.ok : EXIT.notWell;
}

export const command = defineCommand({
  summary: 'revoke from this machine, when AWS is down',
  flags,
  examples: [
    'revoke-all --key-file key.json',
    'revoke-all --key-file owner.json --channel-identifier shop@p1234.idp.noon.partners',
  ],
  isLocal: true,
  run: revokeAll,
});
