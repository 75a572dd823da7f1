import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

/** docs/testing.md says which they are. `.ci/run` always has them. */
export const hasPrograms = Boolean(process.env.TEST_PROGRAMS);

export const program = (name, args = [], input = '') =>
  execFileSync(join(process.env.TEST_PROGRAMS, name), args, { input, maxBuffer: 2 ** 28 });
