import { monitorEventLoopDelay } from 'node:perf_hooks';

export default (plane) => {
  plane.register('job', () => {}, { slots: 100 });

  // This gives the longest stall of the server's event loop since it last ran, in milliseconds.
  const delays = monitorEventLoopDelay({ resolution: 1 });
  plane.register('stall', () => {
    const longest = delays.max / 1e6;
    delays.reset();
    delays.enable();
    return longest;
  });
};
