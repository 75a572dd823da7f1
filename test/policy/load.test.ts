import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { EXAMPLE_POLICY } from '../../cli/accounts/policy-template.ts';
import { editorSchema } from '../../lib/policy/json-schema.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { findAccount } from '../../lib/policy/policy.ts';

const CLEAN = `responder:
  secret: noon/responder
accounts:
  shop:
    channelIdentifier: shop@p1234.idp.noon.partners
    secret: noon/shop
    allowedIps: [203.0.113.10]
    rotateAfterDays: 30
    revokeAfter: 2027-01-31
triggers:
  - alarm: noon-key-misuse
    accounts: [shop]
    mode: enforce
`;

function problemsIn(text) {
  try {
    parsePolicy(text);
  } catch (error) {
    return error.lines;
  }
  return [];
}

test('a responder and one account are enough', () => {
  const { policy } = parsePolicy('responder: {secret: r}\naccounts: {shop: {userCode: u}}');
  expect(policy).toMatchObject({
    noon: { baseUrl: 'https://noon-api-gateway.noon.partners' },
    accounts: [{ name: 'shop', reissue: 'manual' }],
    sweep: { overlapHours: 24 },
  });
});

test.each(
  Object.entries({
    'a byte-order mark': Buffer.from(`\ufeff${CLEAN}`),
    'UTF-16': Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
    CRLF: CLEAN.replaceAll('\n', '\r\n'),
    'no-break spaces': CLEAN.replaceAll('  ', '\u00a0\u00a0'),
    'stray spaces': CLEAN.replace('noon/shop', '" noon/shop "').replaceAll('\n', '  \n'),
    'one value for a list': CLEAN.replace(/\[(.*)\]/g, '$1'),
    'a quoted number': CLEAN.replace(': 30', ': "30"'),
    'an empty section': `${CLEAN}notifications:\n`,
    'a code fence': `\`\`\`yaml\n${CLEAN}\`\`\`\n`,
    'document markers': `---\n${CLEAN}---\n`,
    'a merged map': CLEAN.replace(
      'rotateAfterDays: 30',
      '<<: &shared { rotateAfterDays: 30, secret: overridden }',
    ),
  }),
)('a policy with %s gives the same as a clean one', (_name, input) => {
  expect(parsePolicy(input).policy).toEqual(parsePolicy(CLEAN).policy);
});

test.each(['007', '1e3', '12.50', 'no', 'constructor'])('the account name %s stays as typed', (name) => {
  const { policy } = parsePolicy(CLEAN.replace('  shop:', `  ${name}:`).replace('[shop]', `[${name}]`));
  expect([
    findAccount(policy, name)?.name,
    policy.triggers[0].accounts,
    findAccount(policy, 'toString'),
  ]).toEqual([name, [name], undefined]);
});

test('a date alone is the end of that day in UTC, and a time keeps its zone', () => {
  const endOf = (date) =>
    new Date(parsePolicy(CLEAN.replace('2027-01-31', date)).policy.accounts[0].revokeAt).toISOString();
  expect([endOf('2027-01-31'), endOf('2027-01-31T18:00:00+04:00')]).toEqual([
    '2027-02-01T00:00:00.000Z',
    '2027-01-31T14:00:00.000Z',
  ]);
});

test.each([
  ['2027-01-31', '01/02/2027', /^line 9: .*"01\/02\/2027" is ambiguous/],
  ['2027-01-31', '2027-02-30', /^line 9: .*no date/],
  ['2027-01-31', '2027-01-31T18:00', /^line 9: .*its zone/],
  ['203.0.113.10', '10.0.3.7', /^line 7: .*private address/],
  ['203.0.113.10', '0.0.0.0/0', /^line 7: .*too wide/],
  ['203.0.113.10', '203.0.113', /^line 7: .*not an IP address/],
  ['[203.0.113.10]', '[]', /^line 7: .*at least 1/],
  ['rotateAfterDays', 'rotateAfterDay', /^line 8: .*Did you mean "rotateAfterDays"/],
  [': 30', ': 1.000', /^line 8: .*must be a number/],
  [
    'triggers:',
    '  shop: { userCode: u }\ntriggers:',
    /^line 10: accounts.shop is given twice, first on line 4/,
  ],
  [
    'triggers:',
    '  twin: { channelIdentifier: SHOP@p1234.idp.noon.partners }\ntriggers:',
    /^line 10: .*already belongs to the account "shop"/,
  ],
  ['noon/shop', 'noon/responder', /^line 6: .*already belongs to a responder/],
  ['    allowedIps: [203.0.113.10]\n', '', /^line 7: .*needs allowedIps/],
  [': 30', ': 30\n    expiresAfterDays: 31', /^line 9: .*Make it 32 or more/],
  [
    'triggers:',
    'sweep: { overlapHours: 720 }\nnoon: { baseUrl: "http://example.com" }\ntriggers:',
    /^line 11: .*must start with https/,
  ],
  [
    'triggers:',
    'noon: { baseUrl: "https://noon-sandbox-api-gateway.noon.partners" }\ntriggers:',
    /^line 10: .*sandbox/,
  ],
  ['    mode: enforce\n', '', /^line 11: triggers.0.mode is required/],
  ['[shop]', '[shpo]', /^line 12: .*Did you mean "shop"/],
  ['noon-key-misuse', 'noon-*', /^line 11: .*needs accountFrom/],
  ['  secret: noon/responder', '\tsecret: noon/responder', /^line 2: .*indented with a tab/],
  ['[shop]', '[shop', /^line 13: .*not valid YAML/],
])('%j as %j is named with its line', (from, to, expected) => {
  expect(problemsIn(CLEAN.replace(from, to))).toContainEqual(expect.stringMatching(expected));
});

test('all problems come together, in the order of their lines', () => {
  const faulty = CLEAN.replace('responder:', 'responder:\n  egresIps: []')
    .replace('203.0.113.10', '192.168.1.1')
    .replace('[shop]', '[nobody]');
  expect(problemsIn(faulty).map((line) => line.split(':')[0])).toEqual(['line 2', 'line 8', 'line 13']);
});

test.each(
  [
    ['#'.repeat(9 * 2 ** 20), 'larger than 8 MiB'],
    [`a: ${'['.repeat(100_000)}`, 'deeper than 32'],
    ['- '.repeat(100_000), 'deeper than 32'],
    ['responder: &a { <<: *a }', 'must merge'],
    ['{"private_key": "-----BEGIN PRIVATE KEY-----"}', 'holds a private key'],
    ['# nothing\n', 'is empty'],
    ['responder: [a]\naccounts: [b]\ntriggers: c', 'must be keys and values'],
  ].map(([text, cause]) => ({ text, cause })),
)('a file that is no policy is refused: $cause', ({ text, cause }) => {
  expect(problemsIn(text).join()).toContain(cause);
});

test('the example is valid, and the shipped JSON Schema is up to date', () => {
  expect(parsePolicy(EXAMPLE_POLICY).policy.triggers[0].mode).toBe('observe');
  expect(JSON.parse(readFileSync('policy.schema.json', 'utf8'))).toEqual(editorSchema());
});

test('every policy key is in the reference', () => {
  const reference = readFileSync('docs/policy.md', 'utf8');
  const keysOf = (shape) => [
    ...Object.entries(shape.properties ?? {}).flatMap(([key, inner]) => [key, ...keysOf(inner)]),
    ...[shape.items, shape.additionalProperties].flatMap((inner) => (inner ? keysOf(inner) : [])),
  ];
  expect(keysOf(editorSchema()).filter((key) => !new RegExp(`[\`.]${key}[\`.]`).test(reference))).toEqual([]);
});

const secretArn = (tail, region = 'eu-west-1') =>
  `arn:aws:secretsmanager:${region}:123456789012:secret:${tail}`;

test.each([
  [secretArn('shop-riyadh'), secretArn('shop-jeddah'), 'two'],
  [secretArn('shop-Riyadh'), secretArn('shop-Jeddah'), 'two'],
  [secretArn('shop-riyadh-AbCdEf'), secretArn('shop-jeddah-GhIjKl'), 'two'],
  [secretArn('shop'), secretArn('shop', 'us-east-1'), 'two'],
  ['shop-riyadh', 'shop', 'two'],
  ['shop-riyadh', secretArn('shop-riyadh'), 'one'],
  ['shop-riyadh', secretArn('shop-riyadh-AbCdEf'), 'one'],
  [secretArn('shop-riyadh-AbCdEf'), secretArn('shop-riyadh'), 'one'],
  [secretArn('shop-riyadh'), secretArn('shop-riyadh'), 'one'],
  ['shop', secretArn('shop-riyadh'), 'perhaps one'],
])('%s and %s are %s', (first, second, expected) => {
  const accounts = { a: { userCode: 'a', secret: first }, b: { userCode: 'b', secret: second } };
  const read = () => parsePolicy(JSON.stringify({ responder: { secret: 'r' }, accounts })).warnings.join();
  if (expected === 'one') expect(read).toThrow('already belongs to the account "a"');
  else expect(read().includes('may be the secret of')).toBe(expected === 'perhaps one');
});

test("a trigger for one of Grafana's own alerts, which could never fire, is refused", () => {
  const triggers = [{ alert: 'DatasourceError', accounts: ['a'], mode: 'enforce' }];
  const policy = { responder: { secret: 'r' }, accounts: { a: { userCode: 'a' } }, triggers };
  expect(() => parsePolicy(JSON.stringify(policy))).toThrow('never fire');
});

test.each([
  [{ channels: [{ type: 'telegram', secret: 't' }] }, {}, 'needs a chatId'],
  [{ channels: [{ type: 'slack', secret: 't', topicId: 7 }] }, {}, 'for telegram alone'],
  [{ channels: [{ type: 'pagerduty', secret: 't' }] }, {}, 'Did you mean "pagerDuty"'],
  [{ channels: [{ type: 'pagerDuty', secret: 't', baseUrl: 'http://pager.invalid' }] }, {}, 'https://'],
  [{ channels: [{ type: 'slack', secret: 's' }] }, {}, 'already belongs to a channel'],
  [{ channels: Array(2).fill({ type: 'slack', secret: 't' }) }, {}, 'listed twice'],
  [{}, { restart: [{ ecsService: 'web' }] }, 'cluster/service'],
  [{}, { restart: [{ ecsService: 'prod/web' }], secret: undefined }, 'needs secret'],
])('%j with %j is refused: %s', (notifications, settings, cause) => {
  const accounts = { shop: { userCode: 'u', secret: 's', ...settings } };
  expect(() => parsePolicy(JSON.stringify({ responder: { secret: 'r' }, accounts, notifications }))).toThrow(
    cause,
  );
});

test("a webhook's address that is pasted in place of its secret's name is not shown", () => {
  const channels = [{ type: 'slack', secret: 'https://hooks.slack.com/services/T0/B0/hooktoken' }];
  const text = JSON.stringify({
    responder: { secret: 'r' },
    accounts: { a: { userCode: 'u' } },
    notifications: { channels },
  });
  expect(() => parsePolicy(text)).toThrow(/^(?![^]*hooktoken)[^]*Secrets Manager name/);
});
