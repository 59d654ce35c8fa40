import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { planeOf } from '../../src/library/control-plane.ts';
import { assemble } from '../../src/wiring/system.ts';
import { configWith } from './system.ts';

/** Starts the library's control plane for one test, with quick retries, and records its events and log lines. */
export async function startPlane(settings = {}) {
  const logged = [];
  const recordLog = (fields, message) => logged.push({ ...fields, message });
  const config = await configWith({ retryDelay: '1ms', ...settings });
  const system = await assemble(config, {
    debug: recordLog,
    info: recordLog,
    warn: recordLog,
    error: recordLog,
  });
  const plane = planeOf(system);
  onTestFinished(() => plane.close());
  const events = [];
  plane.on(['task.*', 'worker.*', 'queue.*', 'breaker.*'], (event) => events.push(event));
  plane.start();

  const names = (prefix) => events.map(({ event }) => event).filter((name) => name.startsWith(prefix));
  return {
    plane,
    system,
    config,
    logged,
    events,
    names,
    seen: (wanted) => expect.poll(() => events).toContainEqual(expect.objectContaining(wanted)),
    run: (type, spec = {}) => plane.submit({ type, ...spec }, { wait: '50s' }),
    submitMany: (count, spec, options = {}) => plane.submitAll(Array(count).fill(spec), options),
    waitsFor: (id, reason) => expect.poll(async () => (await plane.get(id)).waitingFor).toMatch(reason),
  };
}

/** Makes a handler whose calls stay open until the test settles them. `entered(n)` waits for the nth call. */
export function manualHandler() {
  const calls = [];
  const handler = (payload, context) =>
    new Promise((resolve, reject) => calls.push({ payload, context, resolve, reject }));
  const entered = async (count) => {
    await expect.poll(() => calls).toHaveLength(count);
    return calls.at(-1);
  };
  return { handler, calls, entered };
}

export const untilAborted = (_payload, { signal }) => once(signal, 'abort');

export function failingHandler(message = 'down') {
  return () => {
    throw new Error(message);
  };
}
