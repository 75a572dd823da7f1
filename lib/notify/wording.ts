import {
  isNewKey,
  NO_ACCOUNT,
  signIn,
  type Explained,
  type Failed,
  type NewKey,
  type Result,
} from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import {
  isResponderAccount,
  isResponderRow,
  listedName,
  responderAccountName,
} from '../policy/responder-names.ts';
import { withLabel } from '../util/account-label.ts';
import { readableTime } from '../util/time.ts';
import {
  contained,
  contested,
  failedLockdown,
  PORTAL,
  wouldRevoke,
  type Wording,
} from './lockdown-wording.ts';

const sentence = (text: string): string => (/[.?!]$/.test(text) ? text : `${text}.`);

const WORK: Record<Entry['action'], string> = {
  lockdown: 'Lockdown',
  reissue: 'Re-issue',
  renew: 'Renewal',
  sweep: 'Sweep',
  heartbeat: 'Heartbeat',
  enroll: 'Enrolment',
  unlock: 'Unlocking',
  'forget-orphans': 'Forgetting orphans',
  dismiss: 'Dismissing',
  webhooks: 'Checking the webhook destinations',
  probe: 'Probe',
  add: 'Adding a member',
  remove: 'Removal',
  restart: 'Restart',
  notify: 'A message to a channel',
  'secret-read': 'Watching a secret',
};

function failure(result: Failed, action: Entry['action']): Wording {
  const { account, retryable, code } = result;
  const steps = [result.cure];
  const facts = [sentence(result.error)];
  const isMiswired = account === NO_ACCOUNT || code === 'unknown-account';
  if (action === 'lockdown' && isMiswired) {
    return { headline: 'The kill switch was called and revoked NOTHING for it', facts, steps };
  }
  if (action === 'notify' && result.step === 'page') {
    const headline =
      code === 'message-refused'
        ? 'The pager REFUSED a page, so nobody was woken by it'
        : 'The pager is DOWN, so nobody is being woken';
    return { headline, facts, steps };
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
  if (retryable && action === 'sweep')
    facts.push(`${result.isLasting ? 'This has lasted for a day or more. ' : ''}The next sweep tries again.`);
  else if (retryable && action !== 'heartbeat' && !result.retriedUntil)
    facts.push('A retry may mend this. Lambda retries events twice, but not a direct call.');
  return {
    headline: `${WORK[action]} FAILED${account === NO_ACCOUNT ? '' : ` for ${account}`}${result.isShopDown ? ', which may be DOWN' : ''}`,
    facts,
    steps,
  };
}

/** How, or by when, the application gets its new key. */
function uptake(result: NewKey | Explained): string[] {
  if (isResponderRow(result.account)) return [];
  if (result.restart) return [`To take it up, these are restarted next: ${result.restart.join(', ')}.`];
  if (result.outcome === 'enrolled')
    return [
      'The application must read it now if its key is revoked or was to be, and otherwise before you delete that key.',
    ];
  return [
    isNewKey(result) && result.replacedKeyGoesAt
      ? `The application must read the new key by ${result.replacedKeyGoesAt}. Restart it before then, unless it reads its secret again by itself.`
      : 'The application must read it now: its old key is revoked, or not known to work.',
  ];
}

function uptakeSteps({ account, secret, restart }: NewKey | Explained): string[] {
  if (!secret || restart || isResponderRow(account)) return [];
  return [
    `If our \`run\` command starts the application, it restarts with the new key by itself. Otherwise, unless it reads the secret again, run \`noon-lockdown pull --secret ${secret} --to FILE\` with its key file or .env, and restart it.`,
  ];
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
        : `It has no IP lock, since ${isResponderRow(account) ? 'responder.egressIps is not set' : 'allowedIps is anywhere'}.`,
      result.proof === 'proven'
        ? 'We logged in with it.'
        : 'It is stored but untried, as is usual: a login from AWS Lambda might not come from such an address.',
      ...(expiresAt ? [`It expires at ${expiresAt}.`] : []),
      ...(replacedKeyId
        ? [
            `The old key ${replacedKeyId} will be removed after ${result.replacedKeyGoesAt}${result.restart ? ', once the restart has completed' : ''}.`,
          ]
        : []),
      ...uptake(result),
    ],
    steps: [
      ...uptakeSteps(result),
      ...(isBack
        ? ['If an alarm fired, run `noon-lockdown doctor`: an alarm that is still red will not fire again.']
        : []),
    ],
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
  noted: 'webhook destinations noted',
  resumed: 're-issue resumed',
  reminded: 'reminder',
  postponed: 'postponed',
  planned: 'planned',
  enrolled: 'key enrolled',
  added: 'has joined',
  unlocked: 'unlocked, with no new key',
  removed: 'removed from the policy',
  restarted: 'the application has restarted',
  forwarded: 'passed on',
  healthy: 'healthy',
};

const CHECK_HEADLINES = new Map<Explained['check'], string>([
  ['second-look', 'a second look for new members follows'],
  ['access-ending', 'its access ends soon'],
  ['role-unproven', 'its right to remove keys is not proven'],
  ['unrestricted-key', 'its key will be replaced soon'],
  ['alarm-red', 'its new key is UNGUARDED, since an alarm is still red'],
  ['intruder-sign', 'signs of an intruder are still open'],
  ['key-expiring', 'its key cannot be replaced'],
  ['leaked-key', 'a leaked key may STILL WORK'],
  ['lockdown-unfinished', 'NOT contained, so keys may still work'],
  ['webhook-changed', 'orders may be going to a STRANGER'],
  ['denied-read', 'a stranger TRIED to read its secret'],
  ['responder-read', 'a stranger has READ its secret'],
  ['unplaced-read', 'a stranger may have READ its secret'],
]);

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
      if (result.group) {
        const headline = `${account}: ${result.outcome === 'added' ? 'added to' : 'removed from'} ${result.group}`;
        return { headline, facts: [result.reason], steps: [] };
      }

      const usual = CHECK_HEADLINES.get(result.check) ?? HEADLINES[result.outcome];
      const what = result.passedOver ? 'fired again, and NOTHING was revoked' : usual;
      const subject = result.step === 'page' ? 'The pager' : account === NO_ACCOUNT ? action : account;
      const headline = `${subject}: ${what}`;
      const isStored = result.outcome === 'enrolled' || result.secret !== undefined;
      const facts = [result.reason, ...(isStored ? uptake(result) : [])];
      return { headline, facts, steps: result.cure ? [result.cure] : uptakeSteps(result) };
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

/** Rewrites a step for a responder's account, which is locked with --responder and has nothing to unlock. */
function forResponder(step: string, name: string): string[] {
  const flags = `--responder --secret ${name.slice(responderAccountName('').length)}`;
  return step.includes(`unlock ${name}`) ? [] : [step.replaceAll(`lock ${name}`, `lock ${flags}`)];
}

export function wordingOf(entry: Pick<Entry, 'action' | 'result'>, label?: string): Wording {
  const { result } = entry;
  const { headline, facts, steps } = core(entry);
  if (result.outcome === 'reissued' && result.responder === 'restored')
    facts.push(
      "The account was first emptied once more, so the kill switch's own key in it was replaced too.",
    );
  else if (result.responder) facts.push(RESPONDER_FACTS[result.responder]);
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
  const { account, keyExpiresAt } = result;
  const expiry = keyExpiresAt && readableTime(Date.parse(keyExpiresAt));
  if (expiry) {
    const loss = isResponderRow(account) ? 'nothing can be revoked' : 'the application cannot log in';
    facts.unshift(`The key in use ends at ${expiry}. From then on, ${loss}.`);
  }
  const flags = [
    result.responder === 'locked-out' && 'responder LOCKED OUT',
    result.responder === 'pending' && 'responder has NO KEY yet',
    expiry && `key ENDS ${expiry}`,
  ];
  const dismissal = `This stays open until you run \`noon-lockdown dismiss ${listedName(account)}\`.`;
  return {
    headline: withLabel([headline, ...flags].filter(Boolean).join('; '), label),
    facts: [...facts, ...(result.notes ?? [])],
    steps: [
      ...(isResponderAccount(account) ? steps.flatMap((step) => forResponder(step, account)) : steps),
      ...(signIn(result) ? [dismissal] : []),
    ],
  };
}

export function requestIdLine({ requestIds }: Result): string[] {
  return requestIds?.length ? [`Noon's request ids: ${requestIds.join(', ')}`] : [];
}
