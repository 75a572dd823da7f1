import type { SecretVersion } from '../aws/secret-store.ts';
import { ONE_KEY_CURE, parseManagedKey, publicHashOf, type NoonKey } from '../key-files/key-file.ts';
import { KeyFileError } from '../key-files/key-wrapping.ts';
import { writeRisksOf } from '../key-files/write-key.ts';
import type { SecretFacts } from '../ledger/facts.rules.ts';
import { failed } from '../ledger/report.ts';
import { enrollCommand, projectChoiceOf, type ManagedSecret } from '../policy/managed-secret.ts';
import { Problem } from '../util/problem.ts';

export function keyIn(managed: ManagedSecret, version: SecretVersion | undefined): NoonKey {
  const cure = `Store a key with ${enrollCommand(managed)}.`;
  if (!version)
    throw new Problem('secret-missing', `The secret ${managed.secret} does not exist or has no value`, cure);
  try {
    return parseManagedKey(version.value, projectChoiceOf(managed));
  } catch (error) {
    if (!(error instanceof KeyFileError)) throw error;
    throw new Problem(
      'bad-key-file',
      `The secret ${managed.secret} holds no usable key. ${error.message}`,
      writeRisksOf(version.value).conflict ? ONE_KEY_CURE : cure,
    );
  }
}

export function secretFacts(managed: ManagedSecret, found: SecretVersion | Problem | undefined): SecretFacts {
  try {
    if (found instanceof Problem) throw found;
    const { privateKey, ...key } = keyIn(managed, found);
    return {
      key,
      publicHash: publicHashOf(privateKey),
      version: found?.versionId ?? '',
      labels: found?.stages ?? [],
      writeRisks: writeRisksOf(found?.value),
    };
  } catch (error) {
    return { failure: failed(managed.name, error) };
  }
}

export function keyIdIn(managed: ManagedSecret, version: SecretVersion | undefined): string | undefined {
  return secretFacts(managed, version).key?.keyId;
}

/** Throws if writing over this version could leave the application on an old key, or destroy another key. */
export function refuseConflict(managed: ManagedSecret, version: SecretVersion | undefined): void {
  // Only we read a responder's secret, and nothing may block its new key.
  if (!managed.account && keyIdIn(managed, version)) return;

  const { conflict } = writeRisksOf(version?.value);
  if (!conflict) return;
  const message = `The secret ${managed.secret} ${conflict}, so no key was made or stored`;
  throw new Problem('bad-key-file', message, `${ONE_KEY_CURE} Then try again.`);
}
