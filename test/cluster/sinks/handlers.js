/** The task types of the server in outages.test.ts, which runs with --expose-gc. */
export default function register(plane) {
  plane.register('job', () => 'done');
  plane.register('footprint', () => {
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  });
}
