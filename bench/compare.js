const quantile = (values, fraction) =>
  values.toSorted((a, b) => a - b)[Math.round(fraction * (values.length - 1))];
export const median = (values) => quantile(values, 0.5);
export const p99 = (values) => quantile(values, 0.99);

export const figure = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

export async function timed(job) {
  const startedAt = performance.now();
  await job();
  return performance.now() - startedAt;
}

/** Runs the jobs in turns, so that a noisy moment hits them all, and gives what each returned, by name. */
export async function interleave(rounds, jobs, warmUp = 0) {
  const samples = Object.fromEntries(Object.keys(jobs).map((name) => [name, []]));
  for (let round = -warmUp; round < rounds; round++) {
    for (const [name, job] of Object.entries(jobs)) {
      const sample = await job();
      if (round >= 0) samples[name].push(sample);
    }
  }
  return samples;
}

export const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));

/**
 * Prints each job's median, its 10th and 90th percentile, and its ratio to the peer's median. `peersOf` is the peer's
 * name, or a function that gives the names of a job's peers.
 */
export function report(title, unit, samples, peersOf = () => []) {
  console.log(`\n${title} (${Object.values(samples)[0].length} rounds)`);
  for (const [name, values] of Object.entries(samples)) {
    const spread = `(${figure(quantile(values, 0.1))} to ${figure(quantile(values, 0.9))})`;
    const ratio = (typeof peersOf === 'string' ? [peersOf] : peersOf(name))
      .filter((peer) => peer !== name)
      .map((peer) => `${(median(values) / median(samples[peer])).toFixed(2)}x ${peer}`)
      .join(', ');
    console.log(
      `  ${name.padEnd(32)} ${figure(median(values)).padStart(8)} ${unit}  ${spread.padEnd(22)} ${ratio}`.trimEnd(),
    );
  }
}

/** Times the jobs in turns, and prints the report. */
export async function compare(title, rounds, jobs, peer) {
  report(
    title,
    'ms',
    await interleave(
      rounds,
      mapValues(jobs, (job) => () => timed(job)),
      3,
    ),
    peer,
  );
}
