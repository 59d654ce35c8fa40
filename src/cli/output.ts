import { buffer } from 'node:stream/consumers';
import type { Api, LogOptions } from '../api/api.ts';
import { STREAMS, type Stream } from '../api/task.ts';
import { write } from './print.ts';

/** Copies each of a task's streams to ours of the same name. If one fails, the other stops too. */
export async function relayOutput(api: Api, id: string, options: LogOptions): Promise<void> {
  const stop = new AbortController();
  const relay = async (stream: Stream) => {
    for await (const bytes of api.logs(id, { ...options, stream, signal: stop.signal })) {
      await write(options.stream ? 'stdout' : stream, bytes);
    }
  };
  await Promise.all((options.stream ? [options.stream] : STREAMS).map(relay)).finally(() => stop.abort());
}

/** For `--json`, which can hold only text. */
export async function outputAsText(
  api: Api,
  id: string,
  options: LogOptions,
): Promise<Partial<Record<Stream, string>>> {
  const texts: Partial<Record<Stream, string>> = {};
  for (const stream of options.stream ? [options.stream] : STREAMS) {
    texts[stream] = (await buffer(api.logs(id, { ...options, stream }))).toString();
  }
  return texts;
}

export const TRUNCATED = 'The output was cut off at its limit; COFFERDAM_MAX_OUTPUT raises that.';
