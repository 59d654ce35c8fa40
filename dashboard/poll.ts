/** Views poll because all of a browser's tabs share six connections to a server, and streams would use them up. */
import { useEffect, useRef, useState } from 'preact/hooks';
import { fetchJson } from './api.ts';
import { type Query, withQuery } from './route.ts';
import { Store } from './store.ts';

/** Until the first reply, neither field is set. After an error, `value` is still the last one that loaded. */
export interface Polled<Value> {
  value?: Value;
  error?: unknown;
}

/** Milliseconds between one reply and the next request. */
type PollInterval<Value> = number | ((value: Value) => number);

export const RARE_POLL_MS = 3_600_000;
const DEFAULT_POLL_MS = 3000;

const refreshCount = new Store(0);

/** Reloads all the data on the page now. */
export const refresh = () => refreshCount.set(refreshCount.value + 1);

document.addEventListener('visibilitychange', () => {
  if (!document.hidden) refresh();
});

/** Resolves after `ms`, or sooner on a refresh or an abort. A hidden tab waits on until it is shown again. */
function waitForNextPoll(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => {
      if (!document.hidden) wake();
    }, ms);
    const unwatch = refreshCount.watch(wake);
    signal.addEventListener('abort', wake);
    function wake() {
      clearTimeout(timer);
      unwatch();
      signal.removeEventListener('abort', wake);
      resolve();
    }
  });
}

/** Calls `load` over and over, one call at a time, and starts afresh when the `subject` changes. */
export function usePoll<Value>(
  subject: string,
  load: (signal: AbortSignal, last?: Value) => Promise<Value>,
  interval: PollInterval<Value> = DEFAULT_POLL_MS,
): Polled<Value> {
  const [state, setState] = useState<Polled<Value> & { subject?: string }>({});
  const latest = useRef({ subject, load, interval });
  latest.current = { subject, load, interval };

  useEffect(() => {
    async function poll(signal: AbortSignal): Promise<void> {
      let value: Value | undefined;
      while (!signal.aborted && latest.current.subject === subject) {
        const { load, interval } = latest.current;
        const refreshCountBefore = refreshCount.value;
        let ms = DEFAULT_POLL_MS;
        let error: unknown;
        try {
          value = await load(signal, value);
          ms = typeof interval === 'number' ? interval : interval(value);
        } catch (thrown) {
          error = thrown;
        }
        if (signal.aborted) return;
        setState({ subject, value, error });
        // A refresh during the request means that the reply may be out of date, so the next request goes at once.
        if (refreshCount.value === refreshCountBefore) await waitForNextPoll(ms, signal);
      }
    }
    const stop = new AbortController();
    poll(stop.signal);
    return () => stop.abort();
  }, [subject]);

  return state.subject === subject ? state : {};
}

export const useGet = <Reply>(path: string, query?: Query, interval?: PollInterval<Reply>) =>
  usePoll(withQuery(path, query), (signal) => fetchJson<Reply>('GET', path, { query, signal }), interval);
