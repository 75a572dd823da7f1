// What the schema checks against, and other code needs without loading the schema.
// A row added to either table does not compile until every other table of its kind has one too. CONTRIBUTING.md lists them.
import { keysOf } from '../util/lists.ts';

interface SourceTraits {
  /** Its events' `source` at EventBridge, or undefined if they can reach us without a rule. */
  eventBridgeSource: string | undefined;
  /** Its events have a dimension or label that can name the account. */
  takesAccountFrom: boolean;
}

export const TRIGGER_SOURCES = {
  alarm: { takesAccountFrom: true, eventBridgeSource: undefined },
  alert: { takesAccountFrom: true, eventBridgeSource: undefined },
  guardDuty: { takesAccountFrom: false, eventBridgeSource: 'aws.guardduty' },
  securityHub: { takesAccountFrom: false, eventBridgeSource: 'aws.securityhub' },
  securityHubAction: { takesAccountFrom: false, eventBridgeSource: 'aws.securityhub' },
  secretRead: { takesAccountFrom: false, eventBridgeSource: 'aws.secretsmanager' },
} satisfies Record<string, SourceTraits>;
export type TriggerSource = keyof typeof TRIGGER_SOURCES;

/** A checked trigger has exactly one. */
export function sourcesOf(trigger: Partial<Record<TriggerSource, unknown>>): TriggerSource[] {
  return keysOf(TRIGGER_SOURCES).filter((source) => trigger[source]);
}

export function traitsOf(trigger: Partial<Record<TriggerSource, unknown>>): SourceTraits | undefined {
  const [source] = sourcesOf(trigger);
  return source && TRIGGER_SOURCES[source];
}

export const CHANNEL_TYPES = {
  slack: { needsChatId: false, isWebhook: true },
  teams: { needsChatId: false, isWebhook: true },
  telegram: { needsChatId: true, isWebhook: false },
  pagerDuty: { needsChatId: false, isWebhook: false },
} satisfies Record<string, { needsChatId: boolean; isWebhook: boolean }>;
export type ChannelType = keyof typeof CHANNEL_TYPES;

export const MAX_ACCOUNTS = 20_000;
/** Each takes room in the functions' roles, and one call to find a member without the ledger. */
export const MAX_OPEN_GROUPS = 10;
export const MAX_POLICY_BYTES = 8 * 1024 * 1024;
export const ACCOUNT_NAME = /^[A-Za-z0-9][\w.-]{0,63}$/;
export const NAME_RULE =
  'must be up to 64 letters, digits, dots, hyphens or underscores, starting with a letter or digit';
/** Of members, in one call. */
export const MAX_REMOVALS = 500;
export const SEVERITIES = ['INFORMATIONAL', 'LOW', 'MEDIUM', 'HIGH', 'CRITICAL'] as const;
