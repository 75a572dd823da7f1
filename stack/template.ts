// The whole stack: what serverless.yml has built, with a policy and a stage added. The same three give the same bytes.
import { createHash } from 'node:crypto';
import { strToU8, unzipSync, zipSync } from 'fflate';
import { FUNCTION_NAMES, KEY_FUNCTION_NAMES, type FunctionName } from '../lib/aws/stack-names.ts';
import { LEDGER_FORMAT } from '../lib/ledger/row.ts';
import { bakedFiles } from '../lib/policy/baked.ts';
import type { Policy } from '../lib/policy/policy.ts';
import { asciiJson, functionId, MAX_TEMPLATE_BYTES, ref, type Resources } from './cloudformation.ts';

/** The build's stand-in for the stage. */
export const ANY_STAGE = 'any-stage';
/** Serverless's name for the stack's own bucket. Under another, CloudFormation would replace it. */
export const BUCKET_ID = 'ServerlessDeploymentBucket';
/** Names the bucket where a pipeline deploys. */
const BUCKET_PARAMETER = 'CodeBucket';

/** Lambda needs files that all can read. A zip's dates are local time, so this one is the same everywhere. */
const ZIP_OPTIONS = { os: 3, attrs: 0o100644 * 2 ** 16, mtime: new Date(2000, 0) };

export interface Template {
  Parameters?: Record<string, object>;
  Resources: Resources;
  Outputs?: Record<string, { Value?: string }>;
}

export interface FunctionCode {
  S3Bucket: string | { Ref: string };
  S3Key: string;
}

/** As serverless.yml and serverless-esbuild leave it, with no policy. */
export interface Build {
  templateText: string;
  zips: Record<FunctionName, Uint8Array>;
}

export interface Artifact {
  name: FunctionName;
  /** Its file's name, which follows from its content. */
  key: string;
  zip: Uint8Array;
}

export const contentName = (start: string, content: Uint8Array | string, ending: string): string =>
  `${start}-${createHash('sha256').update(content).digest('hex').slice(0, 32)}.${ending}`;

/** Indented for its readers, if there is room. */
export function templateText(template: Template): string {
  const text = asciiJson(template, 1);
  return `${text.length < MAX_TEMPLATE_BYTES ? text : asciiJson(template)}\n`;
}

export const codeOfFunction = (
  template: Template | undefined,
  name: FunctionName,
): FunctionCode | undefined =>
  template?.Resources[functionId(name)]?.Properties.Code as FunctionCode | undefined;

export function artifactsFor({ zips }: Build, policy: Policy): Artifact[] {
  const policyFiles = Object.entries(bakedFiles(policy)).map(
    ([path, text]) => [path, strToU8(text)] as const,
  );
  return FUNCTION_NAMES.map((name) => {
    const files = [...policyFiles, ...Object.entries(unzipSync(zips[name]))].sort(([a], [b]) =>
      a < b ? -1 : 1,
    );
    const zip = zipSync(Object.fromEntries(files), ZIP_OPTIONS);
    return { name, key: contentName(name, zip, 'zip'), zip };
  });
}

/** `resources` are those that follow from the policy. */
export function wholeTemplate(
  build: Build,
  { policy, stage, resources }: { policy: Policy; stage: string; resources: Resources },
  artifacts: Artifact[],
): Template {
  const template = JSON.parse(build.templateText.replaceAll(ANY_STAGE, stage)) as Template;
  const { subnetIds, securityGroupIds, memoryMb } = policy.stack;
  const propertiesOf = (name: FunctionName): object => template.Resources[functionId(name)]?.Properties ?? {};
  for (const { name, key } of artifacts)
    Object.assign(propertiesOf(name), { Code: { S3Bucket: ref(BUCKET_ID), S3Key: key } });
  // The other two stay out of the VPC, so that people hear when its way out has failed.
  for (const name of KEY_FUNCTION_NAMES)
    Object.assign(
      propertiesOf(name),
      memoryMb && { MemorySize: memoryMb },
      subnetIds.length > 0 && { VpcConfig: { SecurityGroupIds: securityGroupIds, SubnetIds: subnetIds } },
    );
  // A command reads this before it deploys an earlier version.
  const LedgerFormat = {
    Description: 'The format of the ledger that it writes',
    Value: String(LEDGER_FORMAT),
  };
  return {
    ...template,
    Resources: { ...template.Resources, ...resources },
    Outputs: { ...template.Outputs, LedgerFormat },
  };
}

/** The bucket's own entries, or all the others. */
function ofBucket<T>(entries: Record<string, T> = {}, isWanted: boolean): Record<string, T> {
  return Object.fromEntries(Object.entries(entries).filter(([id]) => id.startsWith(BUCKET_ID) === isWanted));
}

/** The code must be in the bucket before a function can be made, so the bucket is added to what is there first. */
export function withBucketOf(template: Template, deployed: Template | undefined): Template {
  return { ...deployed, Resources: { ...deployed?.Resources, ...ofBucket(template.Resources, true) } };
}

/** For a pipeline, which has a bucket of its own. */
export function withBucketAsParameter(template: Template): Template {
  const Resources = structuredClone(ofBucket(template.Resources, false));
  for (const name of FUNCTION_NAMES)
    Object.assign(codeOfFunction({ Resources }, name) ?? {}, { S3Bucket: ref(BUCKET_PARAMETER) });
  const Description = "The bucket that holds the zips, in the stack's region";
  const Parameters = { [BUCKET_PARAMETER]: { Type: 'String', MinLength: 3, Description } };
  return { ...template, Parameters, Resources, Outputs: ofBucket(template.Outputs, false) };
}
