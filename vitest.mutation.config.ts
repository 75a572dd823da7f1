import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    setupFiles: ['test/support/setup.ts'],
    include: ['test/*/*.rules.test.ts'],
    testTimeout: 20_000,
  },
});
