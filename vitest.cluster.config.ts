import { defineConfig } from 'vitest/config';

/** Each group runs when the one before it has ended. */
const GROUPS = [
  // Each test is an installation of its own, so these can share the namespace.
  { name: 'together', include: ['test/cluster/*.test.ts'], maxWorkers: 4 },
  // These kill Kafka and ClickHouse.
  { name: 'sinks', include: ['test/cluster/sinks/*.test.ts'], maxWorkers: 1 },
  // This fills the node, and the next breaks it.
  { name: 'deploy', include: ['test/cluster/alone/deploy.test.ts'] },
  { name: 'faults', include: ['test/cluster/alone/faults.test.ts'] },
];

export default defineConfig({
  test: {
    globalSetup: 'test/cluster/set-up.ts',
    projects: GROUPS.map((group, groupOrder) => ({
      test: {
        ...group,
        sequence: { groupOrder },
        // Tests wait for events, not for the clock: these only bound a test that has hung.
        testTimeout: 600_000,
        hookTimeout: 240_000,
        expect: { poll: { timeout: 180_000, interval: 250 }, requireAssertions: true },
      },
    })),
  },
});
