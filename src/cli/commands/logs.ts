import type { LogOptions } from '../../api/api.ts';
import { hasEnded } from '../../api/states.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { outputAsText, relayOutput, TRUNCATED } from '../output.ts';
import { printJson, say } from '../print.ts';

export default function logs([id]: [string], options: CommonOptions & LogOptions): Promise<void> {
  const { stream, follow } = options;
  return withApi(options, async (api) => {
    for (let attempt = options.attempt ?? Math.max(1, (await api.get(id)).attempt); ; attempt++) {
      const query = { stream, follow, attempt };
      await (options.json ? printJson(await outputAsText(api, id, query)) : relayOutput(api, id, query));
      const task = await api.get(id);
      if (task.result?.truncated && task.attempt === Number(attempt)) await say(TRUNCATED);
      if (!follow || options.attempt || (hasEnded(task.state) && task.attempt <= attempt)) return;
      await say(`Attempt ${attempt} is over; following the next.`);
    }
  });
}
