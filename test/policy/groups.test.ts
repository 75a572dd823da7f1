import { describe, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { parsePolicy } from '../../lib/policy/load.ts';
import { findAccount } from '../../lib/policy/policy.ts';
import { policyText } from '../../lib/policy/write.ts';

const SELLERS = { secretPrefix: 'noon/sellers/', allowedIps: ['1.2.3.4'] };
const shop = (more) => ({ shop: { userCode: 'u', secret: 'noon/shop', ...more } });
const load = (file) => parsePolicy(stringify({ responder: { secret: 'noon/responder' }, ...file }));

function problemsIn(file) {
  try {
    load(file);
  } catch (error) {
    return error.lines.join('\n');
  }
  return '';
}

describe('a listed account', () => {
  const groups = {
    uae: { allowedIps: ['1.2.3.4', '1.2.3.5'], rotateAfterDays: 30, reissue: 'auto' },
    big: { allowedIps: ['1.2.3.5', '1.2.3.4'], rotateAfterDays: 14, expiresAfterDays: 60 },
  };

  test('takes the settings of all its groups, and its own win', () => {
    const own = { groups: ['uae', 'big'], rotateAfterDays: 7, reissue: 'manual' };
    expect(findAccount(load({ groups, accounts: shop(own) }).policy, 'shop')).toMatchObject({
      allowedIps: ['1.2.3.4', '1.2.3.5'],
      rotateAfterDays: 7,
      expiresAfterDays: 60,
      reissue: 'manual',
    });
  });

  test('is refused where two of its groups disagree', () => {
    expect(problemsIn({ groups, accounts: shop({ groups: ['uae', 'big'] }) })).toMatch(
      /line \d+.*uae and big, which disagree on rotateAfterDays/,
    );
  });

  test('is checked with what it inherits', () => {
    const accounts = { shop: { userCode: 'u', groups: ['uae'] } };
    expect(problemsIn({ groups, accounts })).toContain('secret');
  });

  test('is written back with its own settings alone, and reads the same', () => {
    const accounts = shop({ groups: ['uae'], reissue: 'manual' });
    const { policy } = load({ groups: { uae: groups.uae, sellers: SELLERS }, accounts });
    const text = policyText(policy);

    expect(parse(text).accounts).toEqual(accounts);
    expect(parsePolicy(text).policy).toEqual(policy);
  });
});

test('an open group is enough for a policy, and a trigger may name it', () => {
  const triggers = [{ alarm: 'a' }, { secretRead: { allow: ['arn:aws:iam::123456789012:role/web'] } }].map(
    (source) => ({ ...source, groups: ['sellers'], mode: 'enforce' }),
  );
  expect(load({ groups: { sellers: SELLERS }, triggers }).policy.accounts).toEqual([]);
  expect(
    problemsIn({ groups: { sellers: { allowedIps: ['1.2.3.4'] } }, accounts: shop(), triggers }),
  ).toContain('sellers');
});

test.each([
  ['no addresses', { allowedIps: undefined }, 'needs allowedIps'],
  ['any address for ever', { allowedIps: 'anywhere' }, 'expiresAfterDays'],
  ["the responder's secret under its prefix", { secretPrefix: 'noon/' }, 'holds noon/responder'],
  ["another group's prefix under its own", { secretPrefix: 'others/' }, 'holds others/a/'],
  ['a prefix that is no folder', { secretPrefix: 'noon/sellers' }, 'secretPrefix'],
  ['a wildcard in its prefix', { secretPrefix: '*/' }, 'secretPrefix'],
  ['a setting that only one account can have', { secret: 'noon/one' }, 'secret'],
])('an open group with %s is refused', (_what, change, cause) => {
  const others = { ...SELLERS, secretPrefix: 'others/a/' };
  expect(problemsIn({ groups: { sellers: { ...SELLERS, ...change }, others } })).toContain(cause);
});

test('a group whose settings reach no account is pointed out', () => {
  const { warnings } = load({ groups: { uea: { reissue: 'manual' } }, accounts: shop({ groups: ['uae'] }) });
  expect(JSON.stringify(warnings)).toContain('has no account, so its settings do nothing');
});
