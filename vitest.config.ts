import { availableParallelism } from 'node:os';
import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';

const SLOW = 'test/**/*.slow.test.ts';

const WITH_COMMAND = {
  globalSetup: ['test/support/build-cli.ts'],
  setupFiles: ['test/support/setup.ts', 'test/support/mock-deploy.ts'],
};

function project(
  name: string,
  settings: TestProjectInlineConfiguration['test'],
): TestProjectInlineConfiguration {
  return {
    test: {
      name,
      setupFiles: ['test/support/setup.ts'],
      testTimeout: process.env.PROOF_RUNS ? 3_600_000 : 300_000,
      hookTimeout: 120_000,
      // Loading and warming up the AWS SDK anew for each file would double the time.
      isolate: false,
      ...settings,
    },
  };
}

export default defineConfig({
  test: {
    // The command's tests spend a part of their time waiting.
    maxWorkers: availableParallelism() + 1,
    projects: [
      project('source', { include: ['test/**/*.test.ts'], exclude: ['test/{cli,proof,packaged}/**', SLOW] }),
      project('command', { include: ['test/cli/**/*.test.ts'], exclude: [SLOW], ...WITH_COMMAND }),
      project('proof', { include: ['test/proof/*.test.ts', SLOW], ...WITH_COMMAND }),
      // These run `npm run package`, which works in one folder.
      project('packaged', {
        include: ['test/packaged/*.test.ts'],
        isolate: true,
        fileParallelism: false,
        globalSetup: ['test/support/pack-folder.ts'],
      }),
    ],
  },
});
