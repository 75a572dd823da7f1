import * as z from 'zod';
import { REGION_NAME } from '../aws/stack-names.ts';
import {
  baseUrlFault,
  hostFault,
  NOON_BASE_URL,
  NOON_REQUESTS_PER_MINUTE,
  NOON_TIMEOUT_SECONDS,
} from '../noon/defaults.ts';
import { cleanLabel, MAX_LABEL_LENGTH } from '../util/account-label.ts';
import { keysOf } from '../util/lists.ts';
import { DAY, parseTime } from '../util/time.ts';
import { addressFault, ANYWHERE } from './addresses.ts';
import { ACCOUNT_NAME, CHANNEL_TYPES, NAME_RULE, SEVERITIES, type TriggerSource } from './kinds.ts';

function checkedBy(fault: (text: string) => string | undefined): z.ZodString {
  return z.string().superRefine((text, context) => {
    const message = fault(text);
    if (message) context.addIssue({ code: 'custom', message });
  });
}

/** A date alone means the end of that day, UTC. */
export function endOfAccess(text: string): number | undefined {
  const day = text.slice(0, 10);
  const dayStart = parseTime(`${day}T00:00Z`);
  // Date.parse rolls 30 February over into March.
  if (dayStart === undefined || !new Date(dayStart).toISOString().startsWith(day)) return undefined;
  return text === day ? dayStart + DAY : parseTime(text.replace(' ', 'T'));
}

function readerFault(text: string): string | undefined {
  if (/^arn:[^:]*:sts:/.test(text))
    return "names a session, and a caller chooses that name. Give the role's own ARN, as in arn:aws:iam::ACCOUNT:role/NAME";
  const isReader =
    /^(arn:aws[a-z-]*:iam::[\d*]{1,12}:[\w/+=,.@*?-]{1,600}|account:\d{12}|[a-z0-9.-]+\.amazonaws\.com)$/.test(
      text,
    );
  if (/AWSReservedSSO_[^*]+\*/.test(text))
    return `would also admit a permission set with a longer name, as Admin_* does Admin_ReadOnly. Name each set whole, with _${'?'.repeat(16)} after it`;
  if (text.split('*').length > 4) return 'has more than three *';
  return isReader ? undefined : "must be a role's or a user's ARN, or a service such as config.amazonaws.com";
}

const whole = (min: number, max: number): z.ZodInt => z.int().min(min).max(max);
const name = z.string().regex(ACCOUNT_NAME, NAME_RULE);
const identifier = z.string().regex(/^[\w@.+=:-]{1,200}$/, 'must be the identifier alone, with no spaces');
const secret = z
  .string()
  .regex(
    /^(arn:aws[a-z-]*:secretsmanager:[a-z0-9-]+:\d{12}:secret:)?[\w/+=.@-]{1,512}$/,
    'must be a Secrets Manager name or ARN',
  );
const addresses = (fault: typeof addressFault): z.ZodArray<z.ZodString> =>
  z.array(checkedBy(fault)).min(1).max(10);

function allowedIpFault(text: string): string | undefined {
  if (text === ANYWHERE) return undefined;
  const meansAnywhere = /^(any(where)?|all|none|\*|0\.0\.0\.0\/0|::\/0)$/i.test(text);
  const fault = addressFault(text);
  return meansAnywhere ? `${fault}. For no IP lock, write ${ANYWHERE}` : fault;
}

// "${" would be read as a variable by the deployment tools.
const pattern = z
  .string()
  .regex(/^(?!.*\$\{)[^*\n\r\t]{1,600}\*?$/, 'must be a name, or the start of names followed by one *');
const date = checkedBy((text) =>
  endOfAccess(text) === undefined
    ? 'is ambiguous or no date. Write year-month-day (2027-01-31), or a time with its zone (2027-01-31T18:00:00+04:00)'
    : undefined,
);

const renewal = {
  rotateAfterDays: whole(1, 3650).optional().describe('Renew the key once it is this old.'),
  expiresAfterDays: whole(1, 3650).optional().describe('Lifetime of the keys that we create.'),
};

const responder = z.strictObject({
  secret: secret.describe("Secrets Manager name or ARN of a project owner's key."),
  egressIps: addresses(addressFault).optional().describe("Where the functions' traffic comes from."),
  projectCode: identifier.optional().describe("Project to log in to; by default the key file's own."),
  ...renewal,
});

const label = z
  .string()
  .overwrite(cleanLabel)
  .refine(
    (text) => text.length > 0 && text.length <= MAX_LABEL_LENGTH,
    `must have 1 to ${MAX_LABEL_LENGTH} characters`,
  )
  // Excel's plain "CSV" writes a Windows code page, or a question mark for each letter that that lacks.
  .refine(
    (text) => !/\ufffd|\?{3}/.test(text),
    'has lost its letters. Save the file as UTF-8, which in Excel is "CSV UTF-8"',
  );

/** The settings that an account may have itself, or take from a group. */
const terms = {
  allowedIps: addresses(allowedIpFault)
    .optional()
    .describe(
      'Every key that we create is locked to these. With expiresAfterDays, "anywhere" gives keys with no IP lock.',
    ),
  reissue: z
    .enum(['auto', 'manual'])
    .optional()
    .describe('Who gives a new key after a lockdown; manual by default.'),
  ...renewal,
  revokeAfter: date.optional().describe('Access ends then. A date alone is the end of that day, UTC.'),
  restart: z
    .array(
      z.strictObject({
        ecsService: z
          .string()
          .regex(/^[\w-]{1,255}\/[\w-]{1,255}$/, 'must be cluster/service, as in prod/web'),
      }),
    )
    .max(20)
    .optional()
    .describe('Services that are deployed anew once the secret has a new key.'),
  responder: responder.optional().describe('For an account in another project.'),
};

const group = z.strictObject({
  secretPrefix: z
    .string()
    .regex(/^[\w/+=.@-]{1,99}\/$/, "must be a folder of secrets' names that ends in /, as in noon/sellers/")
    .optional()
    .describe(
      "Makes the group open: accounts join it with no deploy. A member's secret is this and its name.",
    ),
  ...terms,
});

const account = z.strictObject({
  label: label.optional().describe('What people call the shop, in any script.'),
  channelIdentifier: identifier.optional().describe("The key file's channel_identifier."),
  userCode: identifier.optional().describe('Wins over channelIdentifier when both are given.'),
  secret: secret.optional().describe('Where the application reads its key.'),
  groups: z.array(name).default([]).describe('Names by which triggers and requests take many accounts.'),
  ...terms,
});

const sourceSettings = {
  alarm: pattern.optional().describe('CloudWatch alarm name or ARN.'),
  alert: pattern.optional().describe('Alertmanager or Grafana alertname.'),
  guardDuty: z
    .strictObject({ types: z.array(pattern).min(1), minSeverity: z.number().min(1).max(10).default(7) })
    .optional()
    .describe('GuardDuty findings.'),
  securityHub: z
    .strictObject({ types: z.array(pattern).min(1), minSeverity: z.enum(SEVERITIES).default('HIGH') })
    .optional()
    .describe('Security Hub findings.'),
  securityHubAction: z
    .string()
    .regex(
      /^(arn:aws[a-z-]*:securityhub:[a-z0-9-]+:\d{12}:action\/custom\/)?\w+$/,
      "must be the action's id or ARN",
    )
    .optional()
    .describe('Id or ARN of a Security Hub custom action.'),
  secretRead: z
    .strictObject({
      allow: z
        .array(checkedBy(readerFault))
        .max(200)
        .default([])
        .describe('Roles, users and services that may read. * stands for any text, and ? for one character.'),
    })
    .optional()
    .describe("Anyone else's read of an account's secret, as CloudTrail shows it."),
} satisfies Record<TriggerSource, z.ZodOptional>;

const trigger = z.strictObject({
  ...sourceSettings,
  accounts: z.array(name).default([]),
  groups: z.array(name).default([]),
  accountFrom: z.string().min(1).optional().describe('Dimension or label that names one of those accounts.'),
  mode: z.enum(['enforce', 'observe']).describe('enforce revokes; observe only reports.'),
  eventBridge: z.boolean().default(true).describe('Give the stack an EventBridge rule for this trigger.'),
});

const channel = z.strictObject({
  type: z.enum(keysOf(CHANNEL_TYPES)),
  secret: secret.describe("Holds the webhook's address, the bot's token or the routing key."),
  chatId: z
    .string()
    .regex(/^(-?\d{1,20}|@\w{4,32})$/, "must be the chat's number, or a channel's @name")
    .optional()
    .describe('For telegram.'),
  topicId: whole(1, 2 ** 31 - 1)
    .optional()
    .describe("For telegram: a forum's topic."),
  minSeverity: z.enum(['info', 'high', 'critical']).default('high'),
  baseUrl: checkedBy((text) => hostFault(text, 'https://events.eu.pagerduty.com'))
    .optional()
    .describe("For telegram and pagerDuty, such as the EU's address."),
});

/** AWS allows 50, and a deploy adds one. */
const MAX_TAGS = 49;

// What every resource of the stack takes.
const tags = z
  .record(
    z
      .string()
      .regex(
        /^(?![Aa][Ww][Ss]:)[\w./=+: -]{1,128}$/,
        'must be up to 128 Latin letters, digits, spaces or _.:/=+-, and not start with aws:',
      ),
    checkedBy((text) =>
      /^[\p{L}\p{Z}\p{N}_.:/=+@-]{1,256}$/u.test(text)
        ? undefined
        : 'must be 1 to 256 letters, digits, spaces or _.:/=+@-',
    ),
  )
  .superRefine((given, context) => {
    const keys = Object.keys(given);
    if (keys.length > MAX_TAGS)
      return context.addIssue({ code: 'custom', message: `must have at most ${MAX_TAGS} tags` });
    for (const key of keys) {
      const first = keys.find((other) => other.toLowerCase() === key.toLowerCase());
      const message = `differs from ${first} only in case, and IAM takes them for one tag. Remove one`;
      if (first !== key) context.addIssue({ code: 'custom', path: [key], message });
    }
  });

export const policySchema = z.strictObject({
  region: z
    .string()
    .regex(REGION_NAME, 'must be an AWS region, such as eu-west-1')
    .optional()
    .describe('Where the stack is. --region and AWS_REGION win over it.'),
  noon: z
    .strictObject({
      baseUrl: checkedBy(baseUrlFault).default(NOON_BASE_URL),
      proxySecret: secret.optional().describe("Secret with the address of the functions' proxy to Noon."),
      timeoutSeconds: z.number().min(0.1).max(20).default(NOON_TIMEOUT_SECONDS),
      requestsPerMinute: whole(1, 1_000_000).default(NOON_REQUESTS_PER_MINUTE),
    })
    .prefault({}),
  responder,
  groups: z
    .record(name, group.prefault({}))
    .default({})
    .describe("Settings for each group's accounts. An account's own win."),
  accounts: z.record(name, account).default({}),
  triggers: z.array(trigger).default([]),
  notifications: z
    .strictObject({
      format: z.enum(['text', 'json', 'amazon-q']).default('text'),
      emails: z.array(z.email('must be one e-mail address')).max(20).default([]),
      channels: z.array(channel).max(10).optional().describe('Chat and paging, beside the topic.'),
    })
    .prefault({}),
  lockdown: z
    .strictObject({
      maxChecks: whole(2, 20).default(5),
      concurrency: whole(1, 256).default(64),
      keepEmpty: z
        .boolean()
        .optional()
        .describe(
          'The sweep empties locked accounts again, daily at least. On by default. With true, also for locks from before 1.6.0.',
        ),
    })
    .prefault({}),
  reissue: z
    .strictObject({ maxAutomaticPerDay: whole(1, 24).default(2), proofSeconds: whole(1, 30).default(15) })
    .prefault({}),
  sweep: z
    .strictObject({
      everyHours: whole(1, 12).default(1),
      overlapHours: whole(1, 720).default(24),
      renewBeforeExpiryDays: whole(1, 90).default(7),
      warnBeforeEndDays: whole(1, 90).default(7),
      maxAccessEndsPerRun: whole(1, 20_000).default(5),
      rateLimitPercent: whole(1, 80).default(50),
    })
    .prefault({}),
  ledger: z.strictObject({ retentionDays: whole(1, 3650).default(400) }).prefault({}),
  stack: z
    .strictObject({
      subnetIds: z
        .array(z.string().regex(/^subnet-[0-9a-f]+$/, 'must be a subnet id'))
        .max(16)
        .default([]),
      securityGroupIds: z
        .array(z.string().regex(/^sg-[0-9a-f]+$/, 'must be a group id'))
        .max(5)
        .default([]),
      heartbeatMinutes: whole(2, 60).default(5),
      memoryMb: whole(512, 10_240)
        .optional()
        .describe('Of the functions that call Noon; 1024 by default. Many new AWS accounts allow only 512.'),
      secretsKmsKeyArns: z
        .array(
          z.string().regex(/^arn:aws[a-z-]*:kms:[a-z0-9-]+:\d{12}:key\/[\w-]+$/, "must be a KMS key's ARN"),
        )
        .max(5)
        .default([]),
      permissionsBoundary: z
        .string()
        .regex(
          /^arn:aws[a-z-]*:iam::(\d{12}|aws):policy\/[\w/+=,.@-]{1,640}$/,
          "must be a managed policy's ARN, as in arn:aws:iam::ACCOUNT:policy/NAME",
        )
        .optional()
        .describe('Set on every role of the stack.'),
      tags: tags.optional().describe('For the stack, which passes them on to its resources.'),
      deployRole: z
        .string()
        .regex(
          /^arn:aws[a-z-]*:iam::\d{12}:role\/[\w/+=,.@-]{1,576}$/,
          "must be a role's ARN, as in arn:aws:iam::ACCOUNT:role/NAME",
        )
        .optional()
        .describe('The role under which CloudFormation makes, changes and removes the stack.'),
    })
    .prefault({}),
});

export type PolicyData = z.output<typeof policySchema>;
export type AccountEntry = PolicyData['accounts'][string];
export type GroupEntry = PolicyData['groups'][string];
