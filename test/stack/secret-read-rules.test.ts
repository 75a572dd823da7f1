import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matches } from '../../drill/aws/event-bridge.ts';
import { roleArn, secretReadEvent, sessionOf } from '../../drill/trail-events.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { stackResources } from '../../stack/resources.ts';
import { SEED } from '../support/seeded-keys.ts';
import { ofType, resolved, standIn } from '../support/template.ts';

const USER = 'arn:aws:iam::123456789012:user/ann';
const CLOUDFORMATION = 'cloudformation.amazonaws.com';

/** One account and one trigger for each list. */
function rulesFor(...lists) {
  const file = {
    responder: { secret: 'noon/responder' },
    accounts: Object.fromEntries(
      lists.map((_, n) => [`a${n}`, { userCode: `u${n}`, secret: `noon/shop-${n}` }]),
    ),
    triggers: lists.map((allow, n) => ({ secretRead: { allow }, accounts: [`a${n}`], mode: 'enforce' })),
  };
  const resources = resolved(stackResources(parsePolicy(JSON.stringify(file)).policy, 'prod', () => {}));
  const patterns = ofType(resources, 'AWS::Events::Rule').flatMap(({ EventPattern }) => EventPattern ?? []);
  for (const pattern of patterns) expect(JSON.stringify(pattern).length).toBeLessThanOrEqual(2048);
  return (secret, who, more) =>
    patterns.filter((pattern) => matches(pattern, secretReadEvent(secret, who, 0, more))).length;
}

const role = (name, more) => ({ ...sessionOf(roleArn(name)), ...more });

test('allowed readers of each kind do not reach the function, and their look-alikes do, once', () => {
  const hits = rulesFor([
    roleArn('shop-*'),
    roleArn('service-role/shop-*'),
    roleArn('ecs'),
    USER,
    CLOUDFORMATION,
  ]);
  const friends = [
    ...['shop-web', 'service-role/shop-web', 'ecs'].map((name) => role(name)),
    { arn: USER },
    role('deployer', { invokedBy: CLOUDFORMATION }),
    sessionOf(standIn('SweepRole')),
  ];
  const strangers = [
    ...['ecs2', 'other/shop-web', 'other/ecs', 'shop'].map((name) => role(name)),
    sessionOf('arn:aws:iam::210987654321:role/shop-web'),
    { arn: `${USER}e` },
    role('deployer', { invokedBy: 'ssm.amazonaws.com' }),
    { accountId: '210987654321' },
  ];
  expect([friends, strangers].map((all) => all.map((who) => hits('noon/shop-0', who)))).toEqual([
    friends.map(() => 0),
    strangers.map(() => 1),
  ]);
  expect(hits('noon/shop-0', strangers[0], { eventName: 'ReplicateSecretToRegions' })).toBe(1);
});

test("one shop's friend is a stranger to another", () => {
  const hits = rulesFor([roleArn('one')], [roleArn('two')]);
  expect(['noon/shop-0', 'noon/shop-1', 'noon/responder'].map((secret) => hits(secret, role('one')))).toEqual(
    [0, 1, 0],
  );
});

test.each(['*', 'apps/*', 'apps/noon-*'])('our own reads stay out beside the pattern role/%s', (pattern) => {
  const own = sessionOf(standIn('SweepRole'));
  own.sessionContext.sessionIssuer.userName = 'noon-lockdown-prod-SweepRole-AbCdEf012345';
  expect(rulesFor([roleArn(pattern)])('noon/shop-0', own)).toBe(0);
});

test('a list that is too long for a rule loses its end', () => {
  const hits = rulesFor(Array.from({ length: 200 }, (_, n) => roleArn(`application-${n}`)));
  expect([0, 9, 199].map((n) => hits('noon/shop-0', role(`application-${n}`)))).toEqual([0, 0, 1]);
});

test('no list keeps a stranger out', () => {
  const name = fc
    .string({ unit: fc.constantFrom('a', 'b', 'a/'), minLength: 1, maxLength: 3 })
    .map((text) => `${text}a`);
  const entry = fc
    .tuple(name, fc.constantFrom('', '*', '*b', '?'), fc.nat(3))
    .map(([text, end, cut]) => text.slice(cut) + end || 'a');
  const lists = fc.array(fc.array(entry, { maxLength: 4 }), { minLength: 1, maxLength: 13 });
  const property = fc.property(lists, fc.array(name, { minLength: 10 }), (all, readers) => {
    const hits = rulesFor(...all.map((list) => list.map(roleArn)));
    for (const [n, list] of all.entries()) {
      const allowed = list.map((one) => new RegExp(`^${one.replace('?', '.').replace('*', '.*')}$`));
      for (const reader of readers.filter((one) => !allowed.some((pattern) => pattern.test(one))))
        expect(hits(`noon/shop-${n}`, role(reader)), reader).toBeGreaterThan(0);
    }
  });
  fc.assert(property, { seed: SEED, numRuns: 100 });
});
