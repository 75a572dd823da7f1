import { failed, hasCode, Problem } from '../../lib/core/problem.ts';
import type { Result } from '../../lib/core/report.ts';
import { count, plainText } from '../../lib/core/text.ts';
import { MINUTE } from '../../lib/core/time.ts';
import { connectWithKey } from '../../lib/noon/connect.ts';
import { isSameAccount, type Target } from '../../lib/noon/session.ts';
import { requestIdLine } from '../../lib/notify/wording.ts';
import { Eviction } from '../../lib/workflows/eviction.ts';
import { locateResponder } from '../../lib/workflows/lockdown/locate-responder.ts';
import { checkedBaseUrl } from '../base-url.ts';
import { readKeyFile } from '../read-key.ts';
import { incidentId } from '../selection.ts';
import { confirm, EXIT, print, printJson, say, type GlobalOptions } from '../terminal.ts';

export interface RevokeAllOptions extends GlobalOptions, Target {
  keyFile: string;
  projectCode?: string;
  baseUrl: string;
  yes?: boolean;
}

const MAX_CHECKS = 5;

/** Noon's cures are written for the stack, which plays no part here. */
const CURES: Record<string, string> = {
  'key-refused':
    'This key is revoked or unknown. Use another key of a project owner, or the portal at access.noon.partners.',
  'address-refused':
    'This key is locked to other addresses. Run the command from one of them, or use the portal.',
  'permission-denied': 'Use the key of a service account that has the Project Owner role.',
  'account-not-found': 'Check the identifier, and whether it is a --channel-identifier or a --user-code.',
  unreachable: "Check this machine's connection, or use the portal at access.noon.partners.",
  'wrong-project': "Use an owner's key from the account's own project, or give --project-code.",
};

async function evict(eviction: Eviction, account: string, isOwn: boolean): Promise<Result> {
  const contained = (): Result => ({
    account,
    outcome: 'contained',
    ...eviction.tally(),
    reissue: 'not-configured',
  });
  try {
    await eviction.removeAll();
    return (await eviction.checkEmpty(MAX_CHECKS))
      ? contained()
      : { account, outcome: 'contested', ...eviction.tally() };
  } catch (error) {
    // The key worked a moment ago, so its refusal after our removal is the check.
    if (isOwn && (eviction.revoked || eviction.countUncertain) && hasCode(error, 'key-refused'))
      return contained();
    throw error;
  }
}

function describe(result: Result): string {
  const ids = ['', ...requestIdLine(result)].join('\n');
  if (result.outcome === 'failed')
    return `failed: ${result.account} is not known to be revoked. ${result.error}.\n${result.cure}${ids}`;
  if (result.outcome !== 'contained') {
    return `contested: new keys keep appearing in ${result.account}. Deactivate it at access.noon.partners, and review who is an owner.${ids}`;
  }
  return [
    `contained: ${count(result.keysRemoved, 'key')}${result.countUncertain ? ' or more' : ''} of ${result.account} revoked, and checked.`,
    'Noon does not promise that this ends open sessions. If someone may be logged in, deactivate the account at access.noon.partners.',
    `If a noon-lockdown stack guards this account, also run \`noon-lockdown lock ACCOUNT\` when you can, so that its ledger knows.${ids}`,
  ].join('\n');
}

export async function revokeAll(options: RevokeAllOptions): Promise<number> {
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
    await readKeyFile(options.keyFile, options.projectCode),
  );
  const budget = (): { deadline: number } => ({ deadline: Date.now() + 3 * MINUTE });
  let account = plainText(userCode ?? channelIdentifier ?? "the key's own account");
  let result: Result;
  try {
    await responder.session(budget());
    const target =
      (userCode ?? channelIdentifier)
        ? { channelIdentifier, userCode }
        : await responder.identify({ budget: budget() });
    const isOwn = isSameAccount(await locateResponder(responder, [target], budget()), target);
    account = plainText(target.channelIdentifier ?? account);
    say(`This revokes EVERY key of ${account}. Whatever logs in with one of them stops working.`);
    if (isOwn)
      say("That is this key's OWN account: this key goes too, and only the portal can make a new one.");
    await confirm('It cannot be undone.', options.yes);
    result = await evict(new Eviction(responder, target, { budget: budget() }), account, isOwn === true);
  } catch (error) {
    if (hasCode(error, 'declined')) throw error;
    const failure = failed(account, error);
    result = { ...failure, cure: CURES[failure.code] ?? failure.cure };
  }
  if (options.json) printJson({ id: incidentId(), results: [result] });
  else print(describe(result));
  return result.outcome === 'contained' ? EXIT.ok : EXIT.notWell;
}
