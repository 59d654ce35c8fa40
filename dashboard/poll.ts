/** Views poll, since a browser has six connections to a server for all its tabs, and streams would use them up. */
import { useEffect, useRef, useState } from 'preact/hooks';
import { call } from './api.ts';
import { type Query, withQuery } from './route.ts';
import { Store } from './store.ts';

/** With neither, the first reply is still to come. With both, the value is the last that could be had. */
export interface Polled<Value> {
  value?: Value;
  error?: unknown;
}

/** Milliseconds between one reply and the next request. */
type Pace<Value> = number | ((value: Value) => number);

export const RARELY = 3_600_000;
const USUALLY = 3000;

const refreshes = new Store(0);

/** Has everything on the page load again now. */
export const refresh = () => refreshes.set(refreshes.value + 1);

document.addEventListener('visibilitychange', () => document.hidden || refresh());

/** Ends at a refresh or an abort, or after `ms` unless the tab is hidden by then. */
function rest(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => document.hidden || wake(), ms);
    const unwatch = refreshes.watch(wake);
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
  pace: Pace<Value> = USUALLY,
): Polled<Value> {
  const [state, setState] = useState<Polled<Value> & { subject?: string }>({});
  const latest = useRef({ subject, load, pace });
  latest.current = { subject, load, pace };

  useEffect(() => {
    async function poll(signal: AbortSignal): Promise<void> {
      let value: Value | undefined;
      while (!signal.aborted && latest.current.subject === subject) {
        const { load, pace } = latest.current;
        const before = refreshes.value;
        let [ms, error]: [number, unknown] = [USUALLY, undefined];
        try {
          value = await load(signal, value);
          ms = typeof pace === 'number' ? pace : pace(value);
        } catch (thrown) {
          error = thrown;
        }
        if (signal.aborted) return;
        setState({ subject, value, error });
        if (refreshes.value === before) await rest(ms, signal);
      }
    }
    const leaving = new AbortController();
    poll(leaving.signal);
    return () => leaving.abort();
  }, [subject]);

  return state.subject === subject ? state : {};
}

export const useGet = <Reply>(path: string, query?: Query, pace?: Pace<Reply>) =>
  usePoll(withQuery(path, query), (signal) => call<Reply>('GET', path, { query, signal }), pace);
