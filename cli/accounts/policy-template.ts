import { DEFAULT_STAGE, secretFolder } from '../../lib/aws/stack-names.ts';
import { isAnywhere } from '../../lib/policy/addresses.ts';

export const EXAMPLE_ALARM = 'noon-key-misuse';
export const RENEWAL_DAYS = 30;
/** Leaves two weeks in which to notice and mend a renewal that fails. */
export const EXPIRY_DAYS = 45;

/** Which of the two first triggers a new policy has. Both only observe. */
export interface FirstTriggers {
  alarm: boolean;
  secretRead: boolean;
}

export interface PolicySeed {
  stage?: string;
  region?: string;
  name: string;
  label?: string;
  channelIdentifier: string;
  allowedIps: string[];
  isRenewed?: boolean;
  emails: string[];
  baseUrl?: string;
  triggers: FirstTriggers;
}

const setting = (key: string, value: string | number | undefined, example: string | number): string =>
  value === undefined ? `# ${key}: ${example}` : `${key}: ${value}`;

const listOf = (values: string[]): string | undefined =>
  values.length > 0 ? `[${values.map((value) => JSON.stringify(value)).join(', ')}]` : undefined;

/** A trigger that is left out stays as a comment, to be switched on later. */
function triggersOf({ name, triggers }: PolicySeed): string {
  const block = (isOn: boolean, ...lines: string[]): string =>
    lines.map((line) => `  ${isOn ? '' : '# '}${line}`).join('\n');
  const rest = [`  accounts: [${name}]`, '  mode: observe'];
  return `# What locks an account by itself. observe only tells people, and enforce revokes.
triggers:
  # A CloudWatch alarm of your own: noon-lockdown manual triggers
${block(triggers.alarm, `- alarm: ${EXAMPLE_ALARM}`, ...rest)}
  # A stranger reads the secret. It needs a CloudTrail trail: noon-lockdown manual secret-reads
${block(triggers.secretRead, '- secretRead:', '    allow: []', ...rest)}`;
}

/** The commented policy that `setup` and `init` write. With placeholder values it is also the shipped example. */
export function policyTemplate(seed: PolicySeed): string {
  const { stage = DEFAULT_STAGE, region, name, label, channelIdentifier, allowedIps, emails, baseUrl } = seed;
  const folder = secretFolder(stage);
  const expiry = `\n    # A key with no IP lock must expire. It is replaced before then.\n    expiresAfterDays: ${EXPIRY_DAYS}`;
  return `# What the kill switch guards. It holds no secret: keep it in git.
# After a change, run: noon-lockdown deploy
# For every setting, run: noon-lockdown manual policy

${setting('region', region, 'eu-west-1')}
${baseUrl ? `\nnoon:\n  baseUrl: ${JSON.stringify(baseUrl)}\n` : ''}
# The kill switch's own key, with which it revokes others. Its account needs the Project Owner role.
responder:
  secret: ${folder}responder

accounts:
  ${name}:
    # What people call the shop, in any script.
    ${setting('label', label && JSON.stringify(label), 'Al Noor Trading')}
    channelIdentifier: ${JSON.stringify(channelIdentifier)}
    # Where the application reads its key.
    secret: ${folder}${name === 'responder' ? 'responder-application' : name}
    # The application's public addresses, or anywhere. No new key is made without them.
    ${setting('allowedIps', listOf(allowedIps), '[203.0.113.10]')}${isAnywhere(allowedIps) ? expiry : ''}
    # manual: a person runs \`noon-lockdown reissue\`. auto: a new key follows each lockdown.
    reissue: manual
    # Replaces the key at this age. The application then has a day to take up the new one.
    ${setting('rotateAfterDays', seed.isRenewed ? RENEWAL_DAYS : undefined, RENEWAL_DAYS)}

${triggersOf(seed)}

notifications:
  # Each address gets a confirmation e-mail on the first deploy.
  ${setting('emails', listOf(emails), '[oncall@example.com]')}
  format: text
`;
}

export const EXAMPLE_POLICY = policyTemplate({
  name: 'shop',
  channelIdentifier: 'example@p0000.idp.noon.partners',
  allowedIps: ['203.0.113.10'],
  emails: [],
  triggers: { alarm: true, secretRead: true },
});

/** Whatever git and a formatter have made of its line ends and quotes. */
export function isExample(text: string): boolean {
  const plain = (some: string): string => some.replaceAll('\r\n', '\n').replaceAll('"', "'");
  return plain(text) === plain(EXAMPLE_POLICY);
}
