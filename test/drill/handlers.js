// Each handler logs its start and end to a file for its process. That evidence does not pass through the ledger.
import { appendFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const { DRILL_EFFECTS } = process.env;

const withEffectLog = (work) => async (payload, context) => {
  const mark = { id: context.id, attempt: context.attempt, pid: process.pid };
  const logEffect = (event) =>
    appendFileSync(join(DRILL_EFFECTS, `${process.pid}.jsonl`), `${JSON.stringify({ event, ...mark })}\n`);
  logEffect('start');
  await work(payload, context);
  context.progress(mark);
  logEffect('end');
  return mark;
};

/** The first attempt freezes its own process, and returns as soon as it thaws. Later attempts wait for a `.go` file. */
async function straggle(_payload, { id, signal }) {
  const frozen = join(DRILL_EFFECTS, `${id}.frozen`);
  if (!existsSync(frozen)) {
    appendFileSync(frozen, '');
    return process.kill(process.pid, 'SIGSTOP');
  }
  while (!existsSync(join(DRILL_EFFECTS, `${id}.go`))) await sleep(20, undefined, { signal });
}

export default function setUp(plane) {
  plane.register(
    'work',
    withEffectLog(({ ms }) => sleep(ms)),
    { slots: 50 },
  );
  plane.register(
    'tick',
    withEffectLog(() => {}),
  );
  plane.register('straggle', withEffectLog(straggle));
}
