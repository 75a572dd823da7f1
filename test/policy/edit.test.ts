import { expect, test } from 'vitest';
import { readCsv } from '../../cli/accounts/fleet/csv.ts';
import { EXAMPLE_POLICY } from '../../cli/accounts/policy-template.ts';
import { comparePolicies } from '../../lib/policy/changes.ts';
import { withAccounts, withoutAccounts, withStackSetting } from '../../lib/policy/edit.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { unknownAccount } from '../../lib/policy/policy.ts';
import { encodeLike } from '../../lib/util/decode-text.ts';

const HEAD = 'responder: { secret: r }\n';
const NEW = new Map([['null', { userCode: '007', groups: ['g'] }]]);

test.each([
  EXAMPLE_POLICY,
  `${HEAD}accounts:\n    a:   # aligned\n        userCode: a\n\n    b: { userCode: b }\n# about triggers\ntriggers: []\n`,
  `${HEAD}accounts:\n  a: &same\n    userCode: a\n# left out\n    groups: [g]`,
  `${HEAD}accounts: { a: { userCode: a } }\n`,
  JSON.stringify({ responder: { secret: 'r' }, accounts: { a: { userCode: 'a' } } }, null, 2),
])('an account is added to layout %#, and taking it out gives the same text', (text) => {
  const added = withAccounts(text, NEW);
  const { accounts } = parsePolicy(added).policy;
  expect(accounts.filter(({ name }) => name !== 'null')).toEqual(parsePolicy(text).policy.accounts);
  expect(accounts.find(({ name }) => name === 'null')).toMatchObject({ userCode: '007', groups: ['g'] });
  expect(withoutAccounts(added, ['null'], []).trimEnd()).toBe(text.trimEnd());
});

test.each([
  ['  - { alarm: x, accounts: [a, b], mode: observe }\n', '  - { alarm: x, accounts: [b], mode: observe }\n'],
  [
    '  - alarm: x\n    accounts:\n      - b\n      - a\n    mode: observe\n',
    '  - alarm: x\n    accounts:\n      - b\n    mode: observe\n',
  ],
  [
    '  - alarm: x\n    accounts: a\n    mode: observe\n  - { alarm: y, accounts: b, mode: observe }\n',
    '  - { alarm: y, accounts: b, mode: observe }\n',
  ],
  ['  - { alarm: x, accounts: [a], groups: [own], mode: observe }\n', ''],
  [
    '  - { alarm: x, accounts: [b], groups: [own], mode: observe }\n',
    '  - { alarm: x, accounts: [b], groups: [], mode: observe }\n',
  ],
])('an account leaves the triggers %j too', (before, after) => {
  const policy = (accounts, triggers) =>
    `${HEAD}accounts:\n${accounts}  b: { userCode: b }\ntriggers:\n${triggers}`;
  expect(
    withoutAccounts(policy('  a:\n    userCode: a # its own\n    groups: [own]\n', before), ['a'], ['own']),
  ).toBe(policy('', after));
});

test('a file keeps its encoding, its mark and its line ends', () => {
  const saved = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
  expect(encodeLike(saved('a\r\n'), 'a\nb\n')).toEqual(saved('a\r\nb\r\n'));
});

const CLEAN = 'name,channel identifier,groups\nshop,shop@p1,a b\n';

test.each(
  Object.entries({
    "Excel's UTF-8": `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`,
    'semicolons, with a hint': `sep=;\n${CLEAN.replaceAll(',', ';')}`,
    'tabs in UTF-16': Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t')}`, 'utf16le'),
    'a title, blank rows and empty columns': `Our shops,,,\n,,,\n${CLEAN.replaceAll('\n', ',,\n')},,,\n`,
    'quotes, spaces and other titles':
      '"Shop Name", "channel_identifier" ,Group\n"shop", \'shop@p1 ,"=""a b"""',
  }),
)('a CSV with %s gives the same rows', (_name, text) => {
  expect(readCsv(Buffer.from(text), 'f')).toMatchObject({
    rows: [{ name: 'shop', channelIdentifier: 'shop@p1', groups: 'a b' }],
    unread: [],
    faults: [],
  });
});

test.each(
  [
    ['', 'is empty'],
    ['shop,shop@p1', 'no header'],
    [`${CLEAN}"open`, 'not closed'],
    ['PK\x03\x04', 'workbook'],
    ['name,user code,usercode\na,b,c', 'two columns'],
    ['x'.repeat(9_000_000), 'larger than 8 MiB'],
  ].map(([text, words]) => ({ text, words })),
)('a CSV that $words is refused', ({ text, words }) => {
  expect(() => readCsv(Buffer.from(text), 'f')).toThrow(words);
});

test.each([
  ['PRJ1234', 'project code'],
  ['noon-partners-key-id-abc', 'key id'],
  ['Shop@p1.idp.noon.partners', 'capital letters'],
])('check warns of the identifier %s', (channelIdentifier, words) => {
  expect(
    parsePolicy(`${HEAD}accounts: { a: { channelIdentifier: "${channelIdentifier}" } }`).warnings.join(),
  ).toContain(words);
});

test.each([
  ['acme-300', 'acme-301', false],
  ['acme-12', 'acme-21', false],
  ['acme-a', 'acme-b', false],
  ['acme', 'acme2', false],
  ['acme-uae', 'ACME_UAE', true],
  ['acme-uae', 'amce-uae', true],
  ['acme-uae', 'acme-ue', true],
])('%s is suggested for %s: %s', (name, typed, isSuggested) => {
  expect(unknownAccount({ accounts: [{ name, groups: [] }] }, typed).message.includes('Did you mean')).toBe(
    isSuggested,
  );
});

test.each([
  ['enforce', 'observe', 'No trigger will lock shop any more'],
  ['accounts: [shop]', 'accounts: [outlet]', 'No trigger will lock shop any more'],
  ['accounts: [shop]', 'accounts: [shop, outlet]', 'now also covers 1 account'],
  ['alarm: x', 'alarm: y', 'alarm y goes to enforce for 1 account'],
  ['noon/shop', 'noon/other', 'no longer go to noon/shop'],
  ['8.8.8.8', '8.8.4.4', 'may not work from 8.8.8.8'],
  [
    'triggers:',
    'lockdown: { keepEmpty: false }\ntriggers:',
    'a key that a thief makes in a locked account lives',
  ],
])('a deploy that turns %s into %s warns: %s', (from, to, warning) => {
  const text = `responder: { secret: r }
accounts:
  shop: { userCode: a, secret: noon/shop, allowedIps: [8.8.8.8], revokeAfter: 2099-01-31 }
  outlet: { userCode: b }
triggers: [{ alarm: x, accounts: [shop], mode: enforce }]`;
  const [before, after] = [text, text.replace(from, to)].map((each) => parsePolicy(each).policy);
  expect(comparePolicies(before, before, Date.now()).dangers).toEqual([]);
  expect(comparePolicies(before, after, Date.now()).dangers.join()).toContain(warning);
});

const ACCOUNT = `${HEAD}accounts: { a: { userCode: a } }`;

test.each([
  EXAMPLE_POLICY,
  ACCOUNT,
  `${ACCOUNT}\nstack:\n    # ours\n    heartbeatMinutes: 9\ntriggers: []\n`,
  `${ACCOUNT}\nstack:\n  memoryMb: 2048 # ours\n`,
  `${ACCOUNT}\nstack:\n  memoryMb:\n  heartbeatMinutes: 9\n`,
  `${ACCOUNT}\nstack:\ntriggers: []\n`,
  `${ACCOUNT}\nstack: # ours\n  # heartbeatMinutes: 9\n`,
  `${ACCOUNT}\nstack: {}\n`,
  `${ACCOUNT}\nstack: { heartbeatMinutes: 9 }\n`,
  JSON.stringify({ responder: { secret: 'r' }, accounts: { a: { userCode: 'a' } } }, null, 2),
])('a setting of the stack is put into layout %#, and nothing else changes', (text) => {
  const edited = withStackSetting(text, 'memoryMb', 512);
  const { policy } = parsePolicy(text);
  expect([parsePolicy(edited).policy, edited.match(/#.*/g)]).toEqual([
    { ...policy, stack: { ...policy.stack, memoryMb: 512 } },
    text.match(/#.*/g),
  ]);
});
