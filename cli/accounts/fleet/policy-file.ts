import { realpath, stat } from 'node:fs/promises';
import { parsePolicy, readPolicyFile } from '../../../lib/policy/load.ts';
import type { Policy } from '../../../lib/policy/policy.ts';
import { decodeText, encodeLike } from '../../../lib/util/decode-text.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { unwritable } from '../../../lib/util/unwritable.ts';
import { writeAtomically } from '../../shared/write-atomically.ts';

/** A policy that a command edits. It is saved in the encoding and with the line ends that it had. */
export class PolicyFile {
  private constructor(
    readonly path: string,
    private readonly bytes: Buffer,
    readonly text: string,
    readonly policy: Policy,
  ) {}

  static async open(path: string): Promise<PolicyFile> {
    const bytes = await readPolicyFile(path);
    return new PolicyFile(path, bytes, decodeText(bytes), parsePolicy(bytes).policy);
  }

  /** In one step, so that a crash leaves the old file or the new one. */
  async save(text: string): Promise<void> {
    if (text === this.text) return;
    if (!(await readPolicyFile(this.path)).equals(this.bytes))
      throw new Problem(
        'bad-usage',
        `${this.path} has changed meanwhile, and is left as it is.`,
        'Run the command again.',
      );

    try {
      const target = await realpath(this.path);
      const { mode } = await stat(target);
      writeAtomically(target, encodeLike(this.bytes, text), { mode });
    } catch (error) {
      throw unwritable(this.path, error, 'Mend that, and run the command again.');
    }
  }
}
