// For the commands that run in a test's own process. The built command is not affected.
import { vi } from 'vitest';

// Modules outlive a test file, and this runs again before each, so all must get the same mock.
vi.mock('../../cli/deploy/serverless.ts', async (original) => ({
  ...(await original()),
  runServerless: (globalThis.serverlessMock ??= vi.fn()),
}));
// The stand-ins are on plain loopback, with addresses for examples.
vi.mock('../../lib/policy/placeholders.ts', async (original) => ({
  ...(await original()),
  findPlaceholder: () => undefined,
}));
