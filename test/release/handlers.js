// The task type of the stored data directory. Only its first attempt can hang.
export default function setUp(plane) {
  plane.register('job', (payload, { attempt, env, progress }) => {
    progress({ attempt });
    if (payload.hangs && attempt === 1) return new Promise(() => {});
    if (payload.throws) throw new Error('It cannot be done.');
    return { ...payload, env };
  });
}
