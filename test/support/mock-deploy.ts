// For the commands that run in a test's own process. The built command is not affected.
import { zipSync } from 'fflate';
import { vi } from 'vitest';

// The real template, but empty zips: packing the real code would take a second at each plan.
vi.mock('../../cli/accounts/deploy/build.ts', async (original) => {
  const real = await original();
  const empty = (zips) => Object.fromEntries(Object.keys(zips).map((name) => [name, zipSync({})]));
  const readBuild = () => real.readBuild().then((build) => ({ ...build, zips: empty(build.zips) }));
  return { ...real, readBuild };
});
// The stand-ins are on plain loopback, with addresses for examples.
vi.mock('../../lib/policy/placeholders.ts', async (original) => ({
  ...(await original()),
  findPlaceholder: () => undefined,
}));
