import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readCsv } from '../../cli/accounts/fleet/csv.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { runCommand, startDesk } from '../support/command-line.ts';

const POLICY = 'responder: { secret: r }\naccounts: { a: { userCode: u } }\n';
const HEADER = 'name,user code\n';

const numbered = (count, textOf) => Array.from({ length: count }, (_, index) => textOf(index)).join('');
const millions = (unit) => unit.repeat(8_000_000 / unit.length);

async function runInSmallHeap(args, files) {
  const { cwd, env } = await startDesk();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);

  const LOCKDOWN_POLICY = join(cwd, 'lockdown.yml');
  return runCommand(args, {
    cwd,
    env: { ...env, LOCKDOWN_POLICY, NODE_OPTIONS: '--max-old-space-size=512' },
  });
}

describe('a policy', () => {
  test.each([
    ['a flow list of millions', () => `triggers: [${millions('a,')}]`, '1000000 values'],
    ['a block list of millions', () => `triggers:\n${millions('- a\n')}`, '1000000 lines'],
    ['a huge map', () => numbered(800_000, (index) => `${index.toString(36)}: a\n`), '1000000 values'],
    [
      'millions of commas',
      () => `triggers: [${millions(',')}]`,
      '100000 commas or other marks with no value',
    ],
    [
      'nearly a million documents',
      () => '---\n'.repeat(990_000),
      '100000 commas or other marks with no value',
    ],
    ['many short lists', () => `triggers:\n${millions(`- [${'a,'.repeat(99)}]\n`)}`, '1000000 values'],
    ['one list of nearly a million', () => `triggers: [${'a,'.repeat(990_000)}]`, '100000 items'],
    [
      'millions of bad escapes',
      () => `region: "${millions('\\q')}"`,
      '100000 characters in one pair of quotes',
    ],
    [
      'aliases that multiply',
      () => `triggers:\n- &t { accounts: [${'a,'.repeat(2000)}] }\n${'- *t\n'.repeat(2000)}`,
      '1000000 values',
    ],
  ])('with %s is refused in a small heap', async (_name, textOf, limit) => {
    const { code, stderr } = await runInSmallHeap(['check'], { 'lockdown.yml': POLICY + textOf() });

    expect(stderr).toContain(`more than ${limit}. Check that this is the right file`);
    expect(code).toBe(2);
  });

  test('with 20,000 full accounts that share an anchor loads', () => {
    const account = (index) => `  shop-${index}:
    <<: ${index === 0 ? '&usual { reissue: auto, rotateAfterDays: 30, expiresAfterDays: 45 }' : '*usual'}
    label: Shop number ${index}
    channelIdentifier: shop-${index}@p1234.idp.noon.partners
    secret: noon/shops/shop-${index}
    allowedIps: [203.0.113.10, 203.0.113.11]
    groups: [gulf, retail]
    restart:
      - ecsService: prod/web-${index}
`;
    const names = numbered(20_000, (index) => `shop-${index}, `);
    const trigger = `triggers:\n  - { alarm: misuse, mode: enforce, accounts: [${names}] }`;

    const { policy } = parsePolicy(
      `responder: { secret: r }\naccounts:\n${numbered(20_000, account)}${trigger}`,
    );

    expect(policy.accounts).toHaveLength(20_000);
  });
});

describe('a sheet', () => {
  const rows = (count) => numbered(count, (index) => `${index.toString(36)},${index.toString(36)}\n`);

  test.each([
    ['millions of bad rows', () => millions('a\n'), 'more than 20000 rows'],
    ['millions of good rows', () => millions('b,b\n'), 'more than 20000 rows'],
    ['one row too many', () => rows(20_001), 'more than 20000 rows'],
    ['millions of commas', () => `a${millions(',')}`, 'a row of more than 128 KiB, by line 2'],
  ])('with %s is refused in a small heap', async (_name, textOf, cause) => {
    const files = { 'lockdown.yml': POLICY, 'shops.csv': HEADER + textOf() };

    const { code, stderr } = await runInSmallHeap(['add', 'shops.csv', '--policy-only'], files);

    expect(stderr).toContain(`shops.csv has ${cause}`);
    expect(stderr).toContain('Check that this is the right file');
    expect(code).toBe(2);
  });

  test('with 20,000 rows among a million blank ones is read, and keeps its line numbers', () => {
    const blanks = ',\n'.repeat(500_000);

    const sheet = readCsv(Buffer.from(`Our shops,\n${HEADER}${blanks}${rows(20_000)}${blanks}`), 'f');

    expect(sheet.rows).toHaveLength(20_000);
    expect(sheet.rows[0].where).toBe('f line 500003');
  });
});
