import { readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { packagePolicy } from '../rigs/packaged/package.ts';

const { CDK_NAG, CI } = process.env;

const account = (index) => ({
  channelIdentifier: `s${index}@p1.idp.noon.partners`,
  secret: `noon/shops/${index}`,
  allowedIps: ['203.0.113.10'],
  groups: ['fleet'],
  restart: [{ ecsService: `prod/shop-${index}` }],
});
const SOURCES = [{ alarm: 'a' }, { alert: 'A' }, { guardDuty: { types: 'Impact:*' } }, { secretRead: {} }];
const EVERY_FEATURE = {
  noon: { proxySecret: 'noon/proxy' },
  responder: { secret: 'noon/responder' },
  groups: { sellers: { secretPrefix: 'noon/sellers/', allowedIps: ['203.0.113.10'] } },
  accounts: Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`shop-${index}`, account(index)])),
  triggers: SOURCES.map((source) => ({ ...source, groups: ['fleet'], mode: 'enforce' })),
  notifications: { emails: 'oncall@example.com', channels: [{ type: 'slack', secret: 'noon/slack' }] },
  stack: {
    subnetIds: 'subnet-0123456789abcdef0',
    securityGroupIds: 'sg-0123456789abcdef0',
    secretsKmsKeyArns: 'arn:aws:kms:eu-west-1:123456789012:key/1234abcd-12ab-34cd-56ef-1234567890ab',
    permissionsBoundary: 'arn:aws:iam::123456789012:policy/boundary',
  },
};

function findingsIn(templateFile, outdir) {
  const load = createRequire(join(CDK_NAG, 'index.js'));
  const { App, Stack, cloudformation_include: included } = load('aws-cdk-lib');
  const app = new App({ outdir });
  new included.CfnInclude(new Stack(app, 'Stack'), 'Template', { templateFile });
  const { violations } = new (load('cdk-nag').AwsSolutionsChecks)(app).validateScope(app);
  return violations.flatMap(({ ruleName, violatingResources }) => {
    // The page has one row for all the wildcards in one service's ARNs.
    const rule = ruleName.replace(/\[Resource::arn:<AWS::Partition>:(\w+):.*/, '[$1]');
    return violatingResources.map(({ constructPath }) => `${rule} ${constructPath.split('/').at(-1)}`);
  });
}

function explainedFindings() {
  const rows = readFileSync('docs/stack.md', 'utf8').matchAll(/^\| `(AwsSolutions.*?)` \| (.*?) \| .{40}/gm);
  return [...rows].flatMap(([, rule, resources]) => resources.match(/\w+/g).map((id) => `${rule} ${id}`));
}

test.runIf(CDK_NAG || CI)('cdk-nag finds what the docs give a reason for, and nothing else', async () => {
  const { folder, templatePath } = await packagePolicy(JSON.stringify(EVERY_FEATURE));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  expect(new Set(findingsIn(templatePath, join(folder, 'cdk')))).toEqual(new Set(explainedFindings()));
});
