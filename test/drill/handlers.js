// Each handler leaves a line in a file of its process's own: evidence that does not pass through the ledger.
import { appendFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const { DRILL_EFFECTS } = process.env;

const witnessed = (work) => async (payload, context) => {
  const mark = { id: context.id, attempt: context.attempt, pid: process.pid };
  const note = (event) =>
    appendFileSync(join(DRILL_EFFECTS, `${process.pid}.jsonl`), `${JSON.stringify({ event, ...mark })}\n`);
  note('start');
  await work(payload, context);
  context.progress(mark);
  note('end');
  return mark;
};

/** The first attempt to start freezes its own process, and returns the moment that it thaws. Later ones wait to be let go. */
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
    witnessed(({ ms }) => sleep(ms)),
    { slots: 50 },
  );
  plane.register(
    'tick',
    witnessed(() => {}),
  );
  plane.register('straggle', witnessed(straggle));
}
