import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['test/cluster/**', 'test/scale/**'],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/leave-nothing.ts',
    // Tests wait for events, not for the clock: these only bound a test that has hung.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 20 }, requireAssertions: true },
    // Many tests spend much of their time waiting, so more than one to a core is quicker.
    maxWorkers: 3,
    // Loading the product anew for each file would take a quarter of the time.
    isolate: false,
  },
});
