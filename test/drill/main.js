// npm run drill [-- --seed N] [--short | --tasks N] [--without-guard]
import { parseArgs } from 'node:util';
import { FULL, largeDrill, runDrill, SHORT } from './drill.js';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: '1' },
    short: { type: 'boolean' },
    tasks: { type: 'string' },
    'without-guard': { type: 'boolean' },
  },
});
const startedAt = Date.now();
console.log(`Three replicas on Postgres and Redis, with seed ${values.seed}.`);
const verdicts = await runDrill({
  seed: Number(values.seed),
  size: values.tasks ? largeDrill(Number(values.tasks)) : values.short ? SHORT : FULL,
  isGuarded: !values['without-guard'],
  log: (line) => console.log(`${`${Math.round((Date.now() - startedAt) / 1000)}s`.padStart(6)}  ${line}`),
});

console.log();
for (const { promise, seen, breaches } of verdicts) {
  console.log(`${breaches.length > 0 ? 'FAILED' : '    ok'}  ${promise} (${seen})`);
  if (breaches.length > 0)
    console.log(`        ${breaches.length} violations: ${breaches.slice(0, 10).join(', ')}`);
}
process.exitCode = verdicts.some(({ breaches }) => breaches.length > 0) ? 1 : 0;
