import {
  surpriseIn,
  type Contained,
  type Contested,
  type Failed,
  type Revocation,
  type WouldRevoke,
} from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { isResponderAccount } from '../policy/responder-names.ts';
import { count } from '../util/text.ts';
import { readableTime } from '../util/time.ts';

/** One result in words. Commands stand in backticks. */
export interface Wording {
  headline: string;
  facts: string[];
  steps: string[];
}

export const PORTAL = 'At access.noon.partners, under User & Access, API Users,';
const SESSIONS_FACT =
  'Noon does not promise that removing keys ends open sessions, which last up to 30 days.';
const SESSIONS_STEP = `If an intruder may be logged in, deactivate the service account at access.noon.partners, under User & Access, API Users. The shop is then down, and can get no new key, until you reactivate it.`;

const OWNERS_STEP =
  'At access.noon.partners, under User & Access, review who has the Project Owner role, and take it from anyone who should not have it.';
const INTRUDER_SESSION_STEP =
  'Unless you can explain the count, someone may still be logged in. Only deactivating the service account in the portal can put them out. The shop is then down, and can get no new key, until you reactivate it.';

function tally({
  keysRemoved,
  keysKnown,
  keysMissing,
  countUncertain,
  keysReappeared,
}: Revocation): string[] {
  const facts = [
    `Keys removed: ${keysRemoved}${countUncertain ? ' or more (an answer was lost, or another attempt ran)' : ''}.`,
  ];
  if (keysKnown === undefined) facts.push('We have no record of how many keys it should have had.');
  else if (keysRemoved > keysKnown)
    facts.push(`That is MORE than the ${keysKnown} we knew of: find out who made the rest.`);
  else if (keysMissing)
    facts.push(
      `That is ${keysMissing} FEWER than we knew to be live: someone else removed keys, or they are in another account.`,
    );
  else if (countUncertain) facts.push(`We knew of ${keysKnown}, and cannot tell whether there were more.`);
  else facts.push(`That is no more than the ${keysKnown} we knew of.`);
  if (keysReappeared) facts.push(`${count(keysReappeared, 'key')} appeared after the first removal.`);
  return facts;
}

function wayBack({ account, reissue, responder }: Contained): string[] {
  if (reissue === 'leaving') return [];
  if (reissue === 'access-ended')
    return ['To give access back, move revokeAfter to a later date, deploy, and re-issue.'];
  if (responder === 'locked-out' && reissue !== 'not-configured')
    return [`Then run \`noon-lockdown reissue ${account}\`.`];
  if (reissue === 'auto')
    return [
      `Wait for the automatic re-issue. If no message about it comes, run \`noon-lockdown status ${account}\`.`,
    ];
  if (reissue === 'manual') return [`When the leak is closed, run \`noon-lockdown reissue ${account}\`.`];
  return [
    `When the leak is closed, ${portalKeySteps(account)}`,
    'Or have a key made for you: in the policy, give the account whichever of secret and allowedIps it lacks, deploy, and re-issue.',
  ];
}

function portalKeySteps(account: string): string {
  return `run \`noon-lockdown unlock ${account}\` FIRST, then create a key in the portal. If the account has a secret, store the key with \`noon-lockdown enroll ${account} --key-file FILE\`.`;
}

function containedHeadline(result: Contained): string {
  const { account, doubt, countUncertain, keysRemoved } = result;
  if (doubt) return `${account} may NOT be locked: too few keys were counted`;
  const revoked = `${countUncertain ? 'all keys' : count(keysRemoved, 'key')} revoked`;
  return [`${account} is locked`, revoked, surpriseIn(result)].filter(Boolean).join(', ');
}

function responderEmptied(result: Contained, check: string): Wording {
  return {
    headline: `The responder's own account is emptied, ${count(result.keysRemoved, 'key')} revoked`,
    facts: [...tally(result), check, SESSIONS_FACT],
    steps: [
      'Whoever had this key could make keys in any account of the project. Unless you know that it was not used, run `noon-lockdown lock --all`.',
      'If an intruder may be logged in, give the responder a key of another owner account, and deactivate this one (`noon-lockdown manual recovery`).',
    ],
  };
}

export function contained(result: Contained): Wording {
  const { account, doubt, keptEmpty, reissue } = result;
  const check =
    result.responder === 'locked-out'
      ? "Noon now refuses the responder's key, which was one of them."
      : 'A check afterwards found none left.';
  const headline = containedHeadline(result);
  if (doubt) {
    const verify = `Compare the account's identifier in the policy with the portal. If it is wrong, correct it, deploy, and run \`noon-lockdown lock ${account}\`.`;
    return { headline, facts: [doubt, ...tally(result)], steps: [verify] };
  }
  if (isResponderAccount(account)) return responderEmptied(result, check);
  const canReissue = reissue === 'auto' || reissue === 'manual';
  const isSuspect = surpriseIn(result) !== undefined;
  return {
    headline,
    facts: [
      reissue === 'leaving'
        ? 'Whatever logs in to Noon as this account is down. It is being removed, so it gets no new key.'
        : `Whatever logs in to Noon as this account is down until it has a new key.${reissue === 'auto' ? ' An automatic re-issue follows.' : ''}`,
      ...tally(result),
      check,
      ...(keptEmpty && reissue !== 'leaving'
        ? [
            'While it is locked, the sweep empties it again. A key that you make in the portal meanwhile is revoked too.',
          ]
        : []),
      SESSIONS_FACT,
    ],
    steps: [
      ...(isSuspect ? [OWNERS_STEP, INTRUDER_SESSION_STEP] : []),
      ...(result.secretExposed
        ? [
            "Take away the reader's access in AWS. No new key follows by itself, since they could read that too.",
          ]
        : []),
      ...(isSuspect && reissue === 'auto' ? [] : wayBack(result)),
      ...(keptEmpty && canReissue
        ? [`To use a key from the portal instead, ${portalKeySteps(account)}`]
        : []),
      ...(isSuspect ? [] : [SESSIONS_STEP]),
    ],
  };
}

/** For the person who ran `lock`, where all went as expected. The message to everyone has the rest. */
export function containedBriefly(result: Contained): string[] {
  const portal = result.keptEmpty && result.reissue !== 'not-configured';
  return [
    ...wayBack(result),
    'A check found no key left. Whatever logs in as this account is down until it has a new one.',
    ...(portal ? ['A key that you make in the portal is revoked too, unless you `unlock` first.'] : []),
    'An intruder who is logged in may stay so, until you deactivate the account at access.noon.partners.',
  ];
}

function retries({ account, retriedUntil }: Contested | Failed): Pick<Wording, 'facts' | 'steps'> {
  if (!retriedUntil) return { facts: [], steps: [] };
  return {
    facts: [
      `The heartbeat tries again until ${readableTime(Date.parse(retriedUntil))}. You hear when it succeeds or stops.`,
    ],
    steps: [
      `To take over with a key from the portal, first stop those tries with \`noon-lockdown unlock ${account}\`, or they revoke the keys that you make.`,
    ],
  };
}

export function contested(result: Contested, action: Entry['action']): Wording {
  const found =
    action === 'lockdown'
      ? 'Every check found new keys, so the account is NOT contained.'
      : `Keys appeared after the lockdown. They were removed${action === 'reissue' ? ', and no new key was issued' : ''}.`;
  const again = retries(result);
  return {
    headline: `${result.account} is CONTESTED: new keys keep appearing`,
    facts: [
      found,
      ...tally(result),
      "Unless you made them, someone holds an owner's key or session.",
      SESSIONS_FACT,
      ...again.facts,
    ],
    steps: [
      `${PORTAL} deactivate the account, and review who has the Project Owner role.`,
      `Then run \`noon-lockdown lock ${result.account}\`.`,
      ...(action === 'lockdown'
        ? again.steps
        : [`If the key was your own, ${portalKeySteps(result.account)}`]),
    ],
  };
}

export function failedLockdown(result: Failed): Pick<Wording, 'facts' | 'steps'> {
  const { account, keysRemoved, code } = result;
  const untouched = 'Treat its keys as still working.';
  if (code === 'retries-ended' || code === 'responder-moved') return { facts: [untouched], steps: [] };
  const lock = `Then run \`noon-lockdown lock ${account}\`.`;
  if (code === 'wrong-account') {
    const waiting = result.retriedUntil
      ? ['If the policy is corrected within a day, the heartbeat completes the lockdown.']
      : [];
    return { facts: [untouched, ...waiting], steps: [lock] };
  }
  const again = retries(result);
  return {
    facts: [
      keysRemoved === undefined
        ? untouched
        : `Noon removed ${count(keysRemoved, 'key')}, but no check confirmed that none is left.`,
      ...again.facts,
      ...(result.responder === 'locked-out'
        ? [
            "The lockdown that succeeds takes the responder's next key too, so you may have to give it a key twice.",
          ]
        : []),
    ],
    steps: [
      lock,
      "If that fails too, revoke from a laptop with an owner's key: `noon-lockdown revoke-all --key-file FILE --channel-identifier ID`. ID is in the policy, and in the application's key file.",
      ...again.steps,
    ],
  };
}

export function wouldRevoke({
  account,
  target,
  holdsResponder,
  warnings = [],
  caveat,
  dryRun,
}: WouldRevoke): Wording {
  const why =
    caveat ??
    (dryRun
      ? 'This is a dry run: no alarm has fired.'
      : 'A trigger really fired, and it is in observe mode.');
  return {
    headline: `${dryRun ? 'Dry run' : 'Observed'}: ${account} WOULD be locked (nothing was revoked)`,
    facts: [
      ...warnings.map((warning) => `WARNING: ${warning}`),
      `${why} Every key of ${target} would go${holdsResponder ? ", the responder's too" : ''}.`,
    ],
    steps: [`${dryRun ? 'To do it' : 'If the threat is real'}, run \`noon-lockdown lock ${account}\`.`],
  };
}
