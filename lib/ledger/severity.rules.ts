// The one place that decides who is woken. docs/notifications.md has the same table in words.
import { isResponderAccount } from '../policy/responder-names.ts';
import type { ErrorCode } from '../util/error-codes.ts';
import { DAY } from '../util/time.ts';
import type { ConditionType } from './condition-schema.ts';
import { SECRET_READ } from './incident.ts';
import { signIn, type Explained, type Result } from './report.ts';
import type { Entry } from './row-schema.ts';

/** Least first. The last three are all `critical`. A page is repeated only when its level rises. */
export const LEVELS = ['info', 'high', 'critical', 'trouble', 'contested'] as const;
export type Level = (typeof LEVELS)[number];
export type Severity = 'info' | 'high' | 'critical';

/** All that severity depends on: the account's state, as the result gives it, and who began the work. */
export type News = Pick<Entry, 'action' | 'incident' | 'result' | 'at'>;

export interface Concern {
  name: string;
  level: Level;
  /** The condition that its page waits for the end of. `own` is the one that the entry names. Absent if we see no end. */
  opens?: ConditionType | 'own';
  isIn(news: News): boolean;
}

const KEY_CRITICAL_MS = DAY;
const KEY_HIGH_MS = 3 * DAY;

/** These events were no sign of misuse, so it is right that they revoked nothing. */
const HARMLESS: ErrorCode[] = ['blind-alert', 'harmless-finding'];
const NEEDS_A_LOOK: Explained['check'][] = ['alarm-red', 'secret-missing', 'bad-key-file'];
const ADVANCE_NOTICES: Explained['check'][] = ['access-ending', 'role-unproven', 'unrestricted-key'];

const hasFailed = ({ result }: News): boolean => result.outcome === 'failed';
const failedWith = (result: Result, ...codes: ErrorCode[]): boolean =>
  result.outcome === 'failed' && codes.includes(result.code);
const checkOf = (result: Result): Explained['check'] => ('check' in result ? result.check : undefined);
const isAboutLock = ({ action }: News): boolean => action === 'lockdown' || action === 'reissue';
const expiresWithin = ({ result, at }: News, milliseconds: number): boolean =>
  result.keyExpiresAt !== undefined && Date.parse(result.keyExpiresAt) - at <= milliseconds;

/** A trigger has taken a working shop down, and no key follows by itself. */
function waitsForPerson({ result, incident }: News): boolean {
  if (result.outcome !== 'contained' || incident.byPerson || isResponderAccount(result.account)) return false;
  const wasDownAlready = result.keysRemoved === 0 && result.keysKnown === 0 && !result.secretExposed;
  return result.reissue !== 'auto' && result.reissue !== 'access-ended' && !wasDownAlready;
}

/** The sweep's next run is its retry, so only what that will not mend needs a person. */
function staysBroken({ action, result }: News): boolean {
  if (result.outcome !== 'failed') return false;
  return action !== 'sweep' || !result.retryable || result.isLasting === true;
}

/** Worst first. News has every concern that fits, and is `info` if none does. */
const CONCERNS: Concern[] = [
  {
    name: 'keys keep appearing',
    level: 'contested',
    opens: 'uncontained',
    isIn: ({ result }) => result.outcome === 'contested',
  },
  {
    name: 'keys may work',
    level: 'trouble',
    opens: 'uncontained',
    isIn: (news) =>
      (news.action === 'lockdown' && hasFailed(news) && !failedWith(news.result, ...HARMLESS)) ||
      checkOf(news.result) === 'lockdown-unfinished',
  },
  {
    name: 'a leaked key is not removed',
    level: 'trouble',
    opens: 'own',
    isIn: ({ result }) => checkOf(result) === 'leaked-key',
  },
  {
    name: 'the wrong account may have been emptied',
    level: 'trouble',
    opens: 'needs-person',
    isIn: ({ result }) => result.outcome === 'contained' && result.doubt !== undefined,
  },
  {
    name: 'the new key has not come',
    level: 'trouble',
    opens: 'needs-person',
    isIn: (news) =>
      (isAboutLock(news) && news.result.outcome === 'held') ||
      (news.action === 'reissue' &&
        news.result.outcome === 'failed' &&
        (!news.incident.byPerson || news.result.staysDue === true)),
  },
  {
    name: 'the responder has no key',
    level: 'trouble',
    opens: 'responder-down',
    isIn: ({ result }) => result.responder === 'locked-out' || result.responder === 'pending',
  },
  {
    name: 'the kill switch cannot fire',
    level: 'trouble',
    opens: 'own',
    isIn: (news) => news.action === 'heartbeat' && hasFailed(news),
  },
  {
    name: "the shop's key is dead, or a check has stopped all work on it",
    level: 'trouble',
    opens: 'own',
    isIn: ({ action, result }) =>
      (action === 'sweep' &&
        result.outcome === 'held' &&
        !signIn(result) &&
        checkOf(result) !== 'lockdown-unfinished') ||
      (action === 'sweep' && failedWith(result, 'current-key-refused')) ||
      (action === 'sweep' && result.step === 'check-row') ||
      (result.outcome === 'failed' && result.isShopDown === true),
  },
  {
    name: 'the key ends within a day',
    level: 'critical',
    opens: 'own',
    isIn: (news) => expiresWithin(news, KEY_CRITICAL_MS),
  },
  {
    name: 'a sign of an intruder',
    level: 'critical',
    opens: 'intruder-sign',
    isIn: ({ result }) => signIn(result) !== undefined,
  },
  { name: 'the shop waits for a person', level: 'critical', opens: 'needs-person', isIn: waitsForPerson },
  {
    name: 'the pager is dead',
    level: 'critical',
    isIn: (news) => news.action === 'notify' && hasFailed(news) && news.result.step === 'page',
  },
  {
    name: 'an account is locked',
    level: 'high',
    opens: 'locked',
    isIn: ({ result }) => result.outcome === 'contained',
  },
  {
    name: 'a trigger fired and revoked nothing',
    level: 'high',
    isIn: ({ result, incident }) =>
      result.outcome === 'would-revoke'
        ? !result.dryRun && !incident.id.startsWith(SECRET_READ)
        : 'passedOver' in result && result.passedOver === true,
  },
  {
    name: 'an account has left with its keys, and no person removed it',
    level: 'high',
    isIn: ({ result, incident }) =>
      result.outcome === 'removed' && result.keys === 'left' && !incident.byPerson,
  },
  {
    name: 'there is time to prevent an outage',
    level: 'high',
    isIn: ({ result }) => ADVANCE_NOTICES.includes(checkOf(result)),
  },
  {
    name: 'something will not mend itself',
    level: 'high',
    opens: 'own',
    isIn: (news) =>
      staysBroken(news) || expiresWithin(news, KEY_HIGH_MS) || NEEDS_A_LOOK.includes(checkOf(news.result)),
  },
];

export const concernsIn = (news: News): Concern[] => CONCERNS.filter((concern) => concern.isIn(news));

export const isAtLeast = (level: Level, least: Level): boolean =>
  LEVELS.indexOf(level) >= LEVELS.indexOf(least);

export const worstConcernIn = (all: News[]): Concern | undefined =>
  CONCERNS.find((concern) => all.some((news) => concern.isIn(news)));

export const levelOf = (all: News[]): Level => worstConcernIn(all)?.level ?? 'info';

export const severityIn = (news: News): Severity => severityOf(levelOf([news]));

export const severityOf = (level: Level): Severity =>
  level === 'info' || level === 'high' ? level : 'critical';

/**
 * For the stack's own alarms. An error in these functions is followed by a retry, and whatever that does not mend has a
 * message or an alarm of its own.
 */
export const levelOfWatchdog = (name: string): Level =>
  /-(sweep|reissue|restart|accounts)-errors$/.test(name) ? 'high' : 'critical';
