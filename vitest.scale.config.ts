import { defineConfig } from 'vitest/config';
import base from './vitest.config.ts';

/** Tests with many thousands of something, which need the machine to themselves. */
export default defineConfig({
  test: {
    ...base.test,
    include: ['test/scale/**/*.test.ts'],
    exclude: [],
    testTimeout: 600_000,
    maxWorkers: 1,
  },
});
