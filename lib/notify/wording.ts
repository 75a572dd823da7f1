import {
  NO_ACCOUNT,
  type Contained,
  type Contested,
  type Entry,
  type Explained,
  type Failed,
  type NewKey,
  type Result,
  type Revocation,
  type WouldRevoke,
} from '../core/report.ts';
import { count } from '../core/text.ts';
import { readableTime } from '../core/time.ts';

/** One result in words. Commands stand in backticks. */
export interface Wording {
  headline: string;
  facts: string[];
  steps: string[];
}

const PORTAL = 'At access.noon.partners, under User & Access, API Users,';
const SESSIONS_FACT =
  'Noon does not promise that removing keys ends open sessions, which last up to 30 days.';
const SESSIONS_STEP = `If an intruder may be logged in, deactivate the service account now, at access.noon.partners under User & Access, API Users. Reactivate it before it gets a new key.`;

const sentence = (text: string): string => (/[.?!]$/.test(text) ? text : `${text}.`);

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
  if (reissue === 'access-ended')
    return ['To give access back, move revokeAfter to a later date, deploy, and re-issue.'];
  if (responder === 'locked-out' && reissue !== 'not-configured')
    return [`Then run \`noon-lockdown reissue ${account}\`.`];
  if (reissue === 'auto')
    return [
      `An automatic re-issue follows. If no message about it comes, run \`noon-lockdown status ${account}\`.`,
    ];
  if (reissue === 'manual') return [`When the leak is closed, run \`noon-lockdown reissue ${account}\`.`];
  return [`When the leak is closed, ${portalKeySteps(account)}`];
}

function portalKeySteps(account: string): string {
  return `run \`noon-lockdown unlock ${account}\` FIRST, then create a key in the portal. If the account has a secret, store the key with \`noon-lockdown enroll ${account} --key-file FILE\`.`;
}

function containedHeadline({
  account,
  doubt,
  countUncertain,
  keysRemoved,
  keysKnown,
  keysMissing,
}: Contained): string {
  const revoked = `${countUncertain ? 'all keys' : count(keysRemoved, 'key')} revoked`;
  if (doubt) return `${account} may NOT be locked: too few keys were counted`;
  const surprise =
    keysRemoved > (keysKnown ?? Infinity)
      ? ', MORE than we knew of'
      : keysMissing
        ? ', FEWER than we knew of'
        : '';
  return `${account} is locked, ${revoked}${surprise}`;
}

function contained(result: Contained): Wording {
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
  const canReissue = reissue === 'auto' || reissue === 'manual';
  return {
    headline,
    facts: [
      ...tally(result),
      check,
      'Whatever logs in to Noon as this account is down until it has a new key.',
      ...(keptEmpty
        ? [
            'While it is locked, the sweep empties it again. A key that you make in the portal meanwhile is revoked too.',
          ]
        : []),
      SESSIONS_FACT,
    ],
    steps: [
      // Where the responder's session died with its key, so did an intruder's.
      ...(result.responder === 'locked-out' ? [] : [SESSIONS_STEP]),
      ...wayBack(result),
      ...(keptEmpty && canReissue
        ? [`To use a key from the portal instead, ${portalKeySteps(account)}`]
        : []),
      ...(result.responder === 'locked-out' ? [SESSIONS_STEP] : []),
    ],
  };
}

function retries({ account, retriedUntil }: Contested | Failed): Pick<Wording, 'facts' | 'steps'> {
  if (!retriedUntil) return { facts: [], steps: [] };
  return {
    facts: [
      `The heartbeat tries again until ${readableTime(Date.parse(retriedUntil))}. You hear when it succeeds or stops.`,
    ],
    steps: [
      `If you take over in the portal, first stop those tries with \`noon-lockdown unlock ${account}\`, or they revoke the keys that you make.`,
    ],
  };
}

function contested(result: Contested, action: Entry['action']): Wording {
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

function failedLockdown(result: Failed): Pick<Wording, 'facts' | 'steps'> {
  const { account, keysRemoved, code } = result;
  const untouched = 'Treat its keys as still working.';
  if (code === 'retries-ended') return { facts: [untouched], steps: [] };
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

const WORK: Record<Entry['action'], string> = {
  lockdown: 'Lockdown',
  reissue: 'Re-issue',
  renew: 'Renewal',
  sweep: 'Sweep',
  heartbeat: 'Heartbeat',
  enroll: 'Enrolment',
  unlock: 'Unlocking',
  'forget-orphans': 'Forgetting orphans',
  probe: 'Probe',
};

function failure(result: Failed, action: Entry['action']): Wording {
  const { account, retryable, code } = result;
  const steps = [result.cure];
  const facts = [sentence(result.error)];
  const isMiswired = account === NO_ACCOUNT || code === 'unknown-account';
  if (action === 'lockdown' && isMiswired) {
    return { headline: 'The kill switch was called and revoked NOTHING for it', facts, steps };
  }
  if (action === 'lockdown') {
    const more = failedLockdown(result);
    facts.push(...more.facts);
    steps.push(...more.steps);
  }
  if (action === 'reissue' && code !== 'unknown-account') facts.push('The account has not been unlocked.');
  if (result.staysDue)
    facts.push('The re-issue stays due: the sweep asks for it again, at growing intervals up to a day.');
  if (action === 'heartbeat') facts.push('Until this is mended, a lockdown may fail.');
  if (retryable && action !== 'heartbeat' && !result.retriedUntil)
    facts.push('A retry may mend this. Lambda retries events twice, but not a direct call.');
  return {
    headline: `${WORK[action]} FAILED${account === NO_ACCOUNT ? '' : ` for ${account}`}`,
    facts,
    steps,
  };
}

function wouldRevoke({ account, target, holdsResponder, warnings = [], caveat }: WouldRevoke): Wording {
  const why = caveat ?? 'This is a dry run, or a trigger in observe mode.';
  return {
    headline: `${account} WOULD be locked (nothing was revoked)`,
    facts: [
      ...warnings.map((warning) => `WARNING: ${warning}`),
      `${why} Every key of ${target} would go${holdsResponder ? ", the responder's too" : ''}.`,
    ],
    steps: [`If the threat is real, run \`noon-lockdown lock ${account}\`.`],
  };
}

function newKey(result: NewKey, action: Entry['action']): Wording {
  const { account, keyId, secret, allowedIps, expiresAt, replacedKeyId } = result;
  const isBack = action === 'reissue';
  return {
    headline: `${account} ${isBack ? 'is unlocked with' : 'has'} a new key`,
    facts: [
      `The key ${keyId} is in the secret ${secret}.`,
      allowedIps.length > 0
        ? `It works only from ${allowedIps.join(', ')}.`
        : 'It has no IP lock, since responder.egressIps is not set.',
      result.proof === 'proven'
        ? 'We logged in with it.'
        : 'It is stored but untried: our own address is not known to be on its list.',
      ...(expiresAt ? [`It expires at ${expiresAt}.`] : []),
      ...(replacedKeyId
        ? [`The old key ${replacedKeyId} will be removed after ${result.replacedKeyGoesAt}.`]
        : []),
      ...(isBack
        ? ['An alarm that is still red will not fire again, so the new key is unguarded until it is green.']
        : []),
    ],
    steps: isBack
      ? [
          'Restart the application if it does not read its secret again by itself.',
          'Run `noon-lockdown doctor` to see whether the alarms are ready.',
        ]
      : [],
  };
}

const HEADLINES: Record<Explained['outcome'], string> = {
  duplicate: 'already dealt with',
  continued: 'work goes on',
  held: 'WAITING for a person',
  superseded: 'no new key, overtaken',
  'not-locked': 'not locked',
  retired: 'old key removed',
  adopted: 'key adopted',
  tidied: 'tidied up',
  resumed: 're-issue resumed',
  reminded: 'reminder',
  postponed: 'postponed',
  planned: 'planned',
  enrolled: 'key enrolled',
  unlocked: 'unlocked, with no new key',
  forwarded: 'passed on',
  healthy: 'healthy',
};

function core({ action, result }: Pick<Entry, 'action' | 'result'>): Wording {
  const { account } = result;
  switch (result.outcome) {
    case 'contained':
      return contained(result);
    case 'contested':
      return contested(result, action);
    case 'failed':
      return failure(result, action);
    case 'reissued':
    case 'renewed':
      return newKey(result, action);
    case 'would-revoke':
      return wouldRevoke(result);
    default: {
      const what = result.passedOver ? 'fired again, and NOTHING was revoked' : HEADLINES[result.outcome];
      const headline = `${account === NO_ACCOUNT ? action : account}: ${what}`;
      return { headline, facts: [result.reason], steps: result.cure ? [result.cure] : [] };
    }
  }
}

const RESPONDER_FACTS = {
  restored: "The responder's own key was revoked with its account, and it has a new one.",
  pending:
    "The responder's own key was revoked and it has NO NEW ONE yet. The heartbeat keeps trying while its session lasts.",
  'locked-out':
    'The responder is LOCKED OUT: its key and its session are gone. Nothing can be revoked or re-issued until you act.',
};

export function wordingOf(entry: Pick<Entry, 'action' | 'result'>): Wording {
  const { result } = entry;
  const { headline, facts, steps } = core(entry);
  if (result.responder) facts.push(RESPONDER_FACTS[result.responder]);
  if (result.responder === 'locked-out') {
    steps.unshift(
      `${PORTAL} create a key for the responder's service account and download it.`,
      `Run \`noon-lockdown enroll --responder --secret ${result.responderSecret} --as-is --key-file FILE\` with that file.`,
    );
  }
  if (result.ledger) facts.push('The ledger could not be reached.');
  if (result.possibleOrphan)
    facts.push(
      'Possible orphan: a key may exist at Noon that nobody holds. It uses up quota until it is deleted in the portal.',
    );
  const flag = result.responder === 'locked-out' ? '; responder LOCKED OUT' : '';
  return { headline: headline + flag, facts: [...facts, ...(result.notes ?? [])], steps };
}

export function requestIdLine({ requestIds }: Result): string[] {
  return requestIds?.length ? [`Noon's request ids: ${requestIds.join(', ')}`] : [];
}
