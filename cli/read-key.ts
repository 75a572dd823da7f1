import { readBounded } from '../lib/core/read-file.ts';
import { parseKeyFile, type NoonKey } from '../lib/noon/key-file.ts';
import { MAX_KEY_FILE_BYTES } from '../lib/noon/key-wrapping.ts';

export async function readKeyFile(path: string, projectOverride?: string): Promise<NoonKey> {
  const cure = 'Give the path of the JSON file that the Noon Partner portal downloads.';
  return parseKeyFile(await readBounded(path, MAX_KEY_FILE_BYTES, cure), projectOverride);
}
