import { buffer } from 'node:stream/consumers';
import type { Api, LogOptions } from '../api/api.ts';
import { type OutputStream, STREAMS } from '../api/task.ts';
import { write } from './print.ts';

/**
 * Copies the task's stdout and stderr to ours. If `options.stream` selects one stream, it goes to our stdout even
 * if it is stderr. If one copy fails, the other stops too.
 */
export async function relayOutput(api: Api, id: string, options: LogOptions): Promise<void> {
  const stop = new AbortController();
  const relay = async (stream: OutputStream) => {
    for await (const bytes of api.logs(id, { ...options, stream, signal: stop.signal })) {
      await write(options.stream ? 'stdout' : stream, bytes);
    }
  };
  await Promise.all((options.stream ? [options.stream] : STREAMS).map(relay)).finally(() => stop.abort());
}

/** Reads the task's output as text, because `--json` cannot print bytes. */
export async function outputAsText(
  api: Api,
  id: string,
  options: LogOptions,
): Promise<Partial<Record<OutputStream, string>>> {
  const texts: Partial<Record<OutputStream, string>> = {};
  for (const stream of options.stream ? [options.stream] : STREAMS) {
    texts[stream] = (await buffer(api.logs(id, { ...options, stream }))).toString();
  }
  return texts;
}

export const TRUNCATION_NOTICE =
  'The output was cut off at its limit; COFFERDAM_MAX_OUTPUT raises the limit.';
