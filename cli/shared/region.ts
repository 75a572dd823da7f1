// Where the stack is, for a person who has given no --region and set no AWS_REGION.
import { mkdir, readFile, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { chosenProfile, readProfiles } from '../../lib/aws/profiles.ts';
import { DEFAULT_STAGE, REGION_NAME, regionInEnvironment } from '../../lib/aws/stack-names.ts';
import { MAX_POLICY_BYTES } from '../../lib/policy/kinds.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { decodeText, parseJson } from '../../lib/util/decode-text.ts';
import { isMap } from '../../lib/util/lists.ts';
import { readBounded } from '../../lib/util/read-file.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { terminalLog } from './terminal.ts';
import { writeAtomically } from './write-atomically.ts';

interface StageFlags {
  stage: string;
  profile?: string;
  region?: string;
}

const memoryPath = (): string =>
  join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'noon-lockdown', 'regions.json');

const profileOf = ({ profile }: StageFlags): string => chosenProfile(profile) ?? 'default';
const fieldsOf = (value: unknown): Record<string, unknown> => (isMap(value) ? value : {});
const isRegion = (value: unknown): value is string => typeof value === 'string' && REGION_NAME.test(value);

/** Regions by stage, and then by profile. A file that is missing or damaged remembers nothing. */
async function readMemory(): Promise<Record<string, unknown>> {
  return fieldsOf(parseJson(await readFile(memoryPath()).then(decodeText, () => '')));
}

async function rememberedRegion(flags: StageFlags): Promise<string | undefined> {
  const byProfile = fieldsOf((await readMemory())[flags.stage]);
  const own = byProfile[profileOf(flags)];
  if (isRegion(own)) return own;
  // People deploy under one profile and lock under another. But one with a region of its own may have another stack.
  const [only, another] = new Set(Object.values(byProfile).filter(isRegion));
  return !only || another || readProfiles().get(profileOf(flags))?.settings.region ? undefined : only;
}

export async function rememberRegion(flags: StageFlags & { region: string }): Promise<void> {
  const write = async (): Promise<void> => {
    const [path, memory] = [memoryPath(), await readMemory()];
    memory[flags.stage] = { ...fieldsOf(memory[flags.stage]), [profileOf(flags)]: flags.region };

    await mkdir(dirname(path), { recursive: true });
    writeAtomically(path, `${JSON.stringify(memory, null, 2)}\n`);
  };
  await tolerate(terminalLog, "remember the region, so give --region outside the policy's folder", write());
}

/** A mistake elsewhere in the file must not stop a `lock`, and a fleet's takes seconds to parse. */
export async function regionInPolicy(): Promise<string | undefined> {
  // A pipe can be read only once.
  if (!(await stat(policyPath()).catch(() => undefined))?.isFile()) return undefined;
  const text = await readBounded(policyPath(), MAX_POLICY_BYTES, '').then(decodeText, () => '');
  const [, plain] = /^region: +["']?([a-z0-9-]+)["']? *(#.*)?$/m.exec(text) ?? [];
  if (isRegion(plain)) return plain;
  if (!/\bregion["']? *:/.test(text)) return undefined;
  const { parsePolicy } = await import('../../lib/policy/load.ts');
  const parsing = Promise.resolve(text).then(parsePolicy);
  return (await tolerate(terminalLog, "read the policy's region", parsing))?.region;
}

/** A policy does not say which stage it is for, and the one in the folder is most likely production's. */
export const isPolicyOf = ({ stage }: StageFlags): boolean =>
  stage === DEFAULT_STAGE || Boolean(process.env.LOCKDOWN_POLICY);

/** Where `setup` put the stack. */
export async function knownRegion(flags: StageFlags): Promise<string | undefined> {
  return isPolicyOf(flags)
    ? ((await regionInPolicy()) ?? rememberedRegion(flags))
    : ((await rememberedRegion(flags)) ?? regionInPolicy());
}

/** Where this finds none, the SDK goes by the AWS profile. */
export async function withRegion<Flags extends StageFlags>(flags: Flags): Promise<Flags> {
  return { ...flags, region: flags.region ?? regionInEnvironment() ?? (await knownRegion(flags)) };
}
