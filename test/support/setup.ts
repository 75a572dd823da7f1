import { devNull } from 'node:os';
import { afterAll, beforeEach, vi } from 'vitest';
import { isolateFromAws } from '../../drill/aws/isolate.ts';
import { seedRandomness } from './seed.ts';

isolateFromAws('http://127.0.0.1:9');
// No test reads or writes the regions that this user's own setup has remembered.
process.env.XDG_CONFIG_HOME = devNull;

// Files share a process, so none may leave these changed.
afterAll(() => void vi.useRealTimers().unstubAllEnvs().restoreAllMocks());

// By the test's name, so that it draws the same values alone as among the others.
seedRandomness('');
beforeEach(({ task }) => seedRandomness(task.fullName));
