import type { LogOptions } from '../../api/api.ts';
import { hasEnded } from '../../api/states.ts';
import { asApiInput } from '../api-input.ts';
import { withApi } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { outputAsText, relayOutput, TRUNCATION_NOTICE } from '../output.ts';
import { printJson, say } from '../print.ts';
import type { LOGS } from './logs.declaration.ts';

export function logs([id]: [string], options: OptionsOf<typeof LOGS.logs>): Promise<void> {
  const { stream, follow } = options;
  return withApi(options, async (api) => {
    let attempt = options.attempt ?? Math.max(1, (await api.get(id)).attempt);
    for (;;) {
      const query = asApiInput<LogOptions>({ stream, follow, attempt });
      await (options.json ? printJson(await outputAsText(api, id, query)) : relayOutput(api, id, query));
      const task = await api.get(id);
      if (task.result?.truncated && task.attempt === Number(attempt)) await say(TRUNCATION_NOTICE);
      const wasLastAttempt = hasEnded(task.state) && task.attempt <= Number(attempt);
      if (!follow || options.attempt || wasLastAttempt) return;
      await say(`Attempt ${attempt} is over; following the next attempt.`);
      attempt = Number(attempt) + 1;
    }
  });
}
