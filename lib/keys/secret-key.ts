import type { SecretVersion } from '../aws/secret-store.ts';
import { ONE_KEY_CURE, parseManagedKey, publicHashOf, type NoonKey } from '../key-files/key-file.ts';
import { KeyFileError } from '../key-files/key-wrapping.ts';
import { writeRisksOf } from '../key-files/write-key.ts';
import type { SecretFacts } from '../ledger/facts.rules.ts';
import { failed } from '../ledger/report.ts';
import { enrollCommand, projectChoiceOf, type Slot } from '../policy/managed-secret.ts';
import { Problem } from '../util/problem.ts';

export function keyIn(slot: Slot, version: SecretVersion | undefined): NoonKey {
  const cure = `Store a key with ${enrollCommand(slot)}.`;
  if (!version)
    throw new Problem('secret-missing', `The secret ${slot.secret} does not exist or has no value`, cure);
  try {
    return parseManagedKey(version.value, projectChoiceOf(slot));
  } catch (error) {
    if (!(error instanceof KeyFileError)) throw error;
    throw new Problem(
      'bad-key-file',
      `The secret ${slot.secret} holds no usable key. ${error.message}`,
      writeRisksOf(version.value).conflict ? ONE_KEY_CURE : cure,
    );
  }
}

export function secretFacts(slot: Slot, found: SecretVersion | Problem | undefined): SecretFacts {
  try {
    if (found instanceof Problem) throw found;
    const { privateKey, ...key } = keyIn(slot, found);
    return {
      key,
      publicHash: publicHashOf(privateKey),
      version: found?.versionId ?? '',
      labels: found?.stages ?? [],
      writeRisks: writeRisksOf(found?.value),
    };
  } catch (error) {
    return { failure: failed(slot.name, error) };
  }
}

export function keyIdIn(slot: Slot, version: SecretVersion | undefined): string | undefined {
  return secretFacts(slot, version).key?.keyId;
}
