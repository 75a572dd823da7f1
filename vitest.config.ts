import { defineConfig } from 'vitest/config';

const common = {
  setupFiles: ['test/support/setup.ts'],
  testTimeout: process.env.PROOF_RUNS ? 3_600_000 : 300_000,
  hookTimeout: 120_000,
};

export default defineConfig({
  test: {
    maxWorkers: '100%',
    projects: [
      {
        test: {
          ...common,
          name: 'source',
          include: ['test/**/*.test.ts'],
          exclude: ['test/packaged/**'],
          globalSetup: ['test/support/build-cli.ts'],
        },
      },
      // These run `npm run package`, which works in one folder.
      { test: { ...common, name: 'packaged', include: ['test/packaged/*.test.ts'], fileParallelism: false } },
    ],
  },
});
