import { DEFAULT_STAGE, secretFolder } from '../lib/core/stack-names.ts';

export interface PolicySeed {
  stage?: string;
  name: string;
  channelIdentifier: string;
  allowedIps: string[];
  emails: string[];
  baseUrl?: string;
}

/** The commented policy that `init` writes. With placeholder values it is also the shipped example. */
export function policyTemplate({
  stage = DEFAULT_STAGE,
  name,
  channelIdentifier,
  allowedIps,
  emails,
  baseUrl,
}: PolicySeed): string {
  const folder = secretFolder(stage);
  const list = (key: string, values: string[], example: string): string =>
    values.length > 0
      ? `${key}: [${values.map((value) => JSON.stringify(value)).join(', ')}]`
      : `# ${key}: [${example}]`;
  return `# yaml-language-server: $schema=policy.schema.json
# What the kill switch guards. It holds no secret: keep it in git. Every key is in docs/policy.md.
${baseUrl ? `\nnoon:\n  baseUrl: ${JSON.stringify(baseUrl)}\n` : ''}
responder:
  # The key that does the revoking. Its service account needs the Project Owner role.
  secret: ${folder}responder
  # The functions' fixed address, if they have one (docs/fixed-address.md).
  # egressIps: [198.51.100.7]

accounts:
  ${name}:
    channelIdentifier: ${JSON.stringify(channelIdentifier)}
    # Where the application reads its key.
    secret: ${folder}${name === 'responder' ? 'responder-application' : name}
    # The application's public addresses. No new key is issued without them.
    ${list('allowedIps', allowedIps, '203.0.113.10')}
    # manual: a person runs \`noon-lockdown reissue\`. auto: a new key follows each lockdown.
    reissue: manual
    # rotateAfterDays: 30

triggers:
  - alarm: noon-key-misuse
    accounts: [${name}]
    # observe only reports. Change it to enforce once you trust the alarm.
    mode: observe
  # Tells you who reads the application's secret. It needs a CloudTrail trail (docs/secret-reads.md).
  - secretRead:
      # Each message gives the line to add here for a friend, such as the application's own role.
      allow: []
    accounts: [${name}]
    mode: observe

lockdown:
  # The sweep empties a locked account again, in case a thief's session makes new keys.
  keepEmpty: true

notifications:
  # Each address gets a confirmation e-mail on the first deploy.
  ${list('emails', emails, 'oncall@example.com')}
  format: text
`;
}

export const EXAMPLE_POLICY = policyTemplate({
  name: 'shop',
  channelIdentifier: 'example@p0000.idp.noon.partners',
  allowedIps: ['203.0.113.10'],
  emails: [],
});

export const isExample = (text: string): boolean => text.replaceAll('\r\n', '\n') === EXAMPLE_POLICY;
