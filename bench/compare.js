const WARM_UP = 3;

const quantile = (sorted, fraction) => sorted[Math.round(fraction * (sorted.length - 1))];

/** Times two jobs turn by turn, so that a noisy moment hits both, and prints ours as a ratio to the peer. */
export async function compare(title, rounds, jobs) {
  const samples = Object.entries(jobs).map(([name, job]) => ({ name, job, times: [] }));
  for (let round = -WARM_UP; round < rounds; round++) {
    for (const { job, times } of samples) {
      const startedAt = performance.now();
      await job();
      if (round >= 0) times.push(performance.now() - startedAt);
    }
  }

  console.log(`\n${title} (${rounds} rounds; median, and 10th to 90th percentile)`);
  const [ours, peer] = samples.map(({ name, times }) => {
    const [low, median, high] = [0.1, 0.5, 0.9].map((fraction) =>
      quantile(
        times.toSorted((a, b) => a - b),
        fraction,
      ),
    );
    console.log(
      `  ${name.padEnd(12)} ${median.toFixed(1).padStart(7)} ms  (${low.toFixed(1)} to ${high.toFixed(1)})`,
    );
    return median;
  });
  console.log(`  ${'time ratio'.padEnd(12)} ${(ours / peer).toFixed(2).padStart(7)}x`);
}
