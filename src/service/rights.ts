/** What a key may do. The routes, the library and the E2B adapter all reach the service through these checks. */

import type { CofferdamEvent } from '../api/events.ts';
import type { Principal } from '../api/keys.ts';
import { methodAt, type Operation, setMethod } from '../api/operation.ts';
import type { Result, Task } from '../api/task.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { requireTask } from './task-watcher.ts';

const hasAllTypes = ({ types }: Principal) => types.includes('*');

export const hasType = (by: Principal, type: string) => hasAllTypes(by) || by.types.includes(type);

/** The call that reports a task's end holds that task's result, so it belongs to whoever may use that task. */
const governingType = ({ type, triggeredBy }: Task) => triggeredBy?.type ?? type;

export const mayUse = (by: Principal, task: Task) => hasType(by, governingType(task));

export function checkType(by: Principal, type: string): void {
  if (hasType(by, type)) return;
  const own = by.types.join(', ') || 'none';
  throw new CofferdamError(
    'forbidden',
    `This needs a key for the type ${quote(type)}. The types of this key are: ${own}.`,
  );
}

export function checkRight(by: Principal, right: Operation['right']): void {
  if (right === 'admin' && !by.admin) throw new CofferdamError('forbidden', 'This needs an admin key.');
}

/** Puts the check that the table asks for in front of each of the service's methods that the key might fail. */
export function enforceRights<Service extends object>(
  service: Service,
  operations: Record<string, Operation>,
  by: Principal,
  ledger: Ledger,
): Service {
  for (const [name, { right, needsType, reply }] of Object.entries(operations)) {
    if ((right === 'tenant' || by.admin) && (!needsType || hasAllTypes(by))) continue;
    const method = methodAt(service, name);

    async function checked(...args: unknown[]): Promise<unknown> {
      checkRight(by, right);
      const id = args[0] as string;
      if (needsType === 'task')
        checkType(by, governingType(requireTask(await ledger.tasks.get(by.tenant, id), id).task));
      else if (needsType) checkType(by, needsType);
      return method(...args);
    }
    async function* checkedStream(...args: unknown[]): AsyncGenerator<unknown> {
      yield* (await checked(...args)) as AsyncIterable<unknown>;
    }
    setMethod(service, name, reply === 'stream' ? checkedStream : checked);
  }
  return service;
}

const withoutOutput = ({ value: _value, thrown: _thrown, ...result }: Result): Result => result;

/** Any key of a tenant sees that a task exists and how it went. What went in and came out needs the task's type. */
export function taskAsSeenBy(by: Principal, task: Task): Task {
  if (mayUse(by, task)) return task;
  const { payload: _payload, result, lastResult, ...rest } = task;
  return {
    ...rest,
    progress: null,
    result: result && withoutOutput(result),
    ...(lastResult && { lastResult: withoutOutput(lastResult) }),
    withheld: true,
  };
}

/** The same for the results that events carry. */
export function eventsAsSeenBy(
  by: Principal,
  events: AsyncIterable<CofferdamEvent>,
  ledger: Ledger,
): AsyncIterable<CofferdamEvent> {
  async function mayRead({ id, type }: { id: string; type: string }): Promise<boolean> {
    if (type !== 'webhook') return hasType(by, type);
    const entry = await ledger.tasks.get(by.tenant, id).catch(() => undefined);
    return entry !== undefined && mayUse(by, entry.task);
  }
  async function* filtered(): AsyncGenerator<CofferdamEvent> {
    for await (const event of events) {
      if ('result' in event && event.result && !(await mayRead(event)))
        yield { ...event, result: withoutOutput(event.result) };
      else yield event;
    }
  }
  return hasAllTypes(by) ? events : filtered();
}
