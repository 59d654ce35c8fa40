/**
 * These checks decide what an API key may do. A key is allowed a list of task types, or all of them with `*`, and
 * may also be an admin key. The HTTP routes, the library and the adapter for E2B's sandbox SDK all use these
 * checks.
 */

import { ALL } from '../api/audit-reports.ts';
import type { CofferdamEvent } from '../api/events.ts';
import type { Principal } from '../api/keys.ts';
import { methodAt, type Operation, setMethod } from '../api/operation.ts';
import type { Result, Task } from '../api/task.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError, invalid, quote } from '../primitives/errors.ts';
import { auditRefusal } from './refusals.ts';
import { requireTask } from './require-task.ts';

const mayUseAllTypes = ({ types }: Principal) => types.includes('*');

export const mayUseType = (by: Principal, type: string) => mayUseAllTypes(by) || by.types.includes(type);

/**
 * Returns the type that a key must be allowed in order to read or manage the task. A webhook call that reports
 * another task's end contains that task's result, so the key must be allowed that task's type.
 */
const requiredType = ({ type, triggeredBy }: Task) => triggeredBy?.type ?? type;

export const mayUseTask = (by: Principal, task: Task) => mayUseType(by, requiredType(task));

export function checkType(by: Principal, type: string): void {
  if (!mayUseType(by, type)) throw forbiddenTypeError(by, type);
}

function forbiddenTypeError(by: Principal, type: string): CofferdamError {
  const keyTypes = by.types.join(', ') || 'none';
  return new CofferdamError(
    'forbidden',
    `This needs a key for the type ${quote(type)}. The types of this key are: ${keyTypes}.`,
  );
}

export function checkRight(by: Principal, right: Operation['right']): void {
  if (right === 'admin' && !by.admin) throw new CofferdamError('forbidden', 'This needs an admin key.');
}

/**
 * Resolves the `tenant` of a query, and refuses another tenant's name unless the key is an admin's. In the result,
 * a `tenant` of undefined means all tenants.
 */
export function scopeToTenant<Query extends { tenant?: string }>(
  by: Principal,
  query: Query,
  defaultTenant = by.tenant,
): Query {
  const { tenant = defaultTenant } = query;
  if (tenant === by.tenant || by.admin) return { ...query, tenant: tenant === ALL ? undefined : tenant };
  throw invalid(
    [{ path: ['tenant'], message: "only an admin key may name another than the key's own" }],
    'forbidden',
  );
}

/**
 * Wraps the service's methods, in place, in the checks that the table of operations declares for them. A method
 * whose checks this key always passes is left unwrapped.
 */
export function enforceRights<Service extends object>(
  service: Service,
  operations: Record<string, Operation>,
  by: Principal,
  ledger: Ledger,
): Service {
  for (const [name, { right, needsType, auditsRefusalAs, reply }] of Object.entries(operations)) {
    const hasRight = right === 'tenant' || by.admin;
    const passesTypeCheck = !needsType || mayUseAllTypes(by);
    if (hasRight && passesTypeCheck) continue;
    const method = methodAt(service, name);

    async function checked(...args: unknown[]): Promise<unknown> {
      checkRight(by, right);
      if (needsType === 'task') {
        // The first argument of such an operation is a task's id, and that task decides which type is needed.
        const id = args[0] as string;
        const { task } = requireTask(await ledger.tasks.get(by.tenant, id), id);
        if (!mayUseTask(by, task)) {
          const error = forbiddenTypeError(by, requiredType(task));
          if (auditsRefusalAs) await auditRefusal(ledger, by, auditsRefusalAs, error, task);
          throw error;
        }
      } else if (needsType) {
        checkType(by, needsType);
      }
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

/**
 * Hides what the key may not read. Every key of a tenant sees that a task exists and how it ended, but only a key
 * that is allowed the task's type sees its payload, progress, returned value and thrown error.
 */
export function taskAsSeenBy(by: Principal, task: Task): Task {
  if (mayUseTask(by, task)) return task;
  const { payload: _payload, result, lastResult, ...rest } = task;
  return {
    ...rest,
    progress: null,
    result: result && withoutOutput(result),
    ...(lastResult && { lastResult: withoutOutput(lastResult) }),
    withheld: true,
  };
}

/** Hides the returned value and the thrown error in events, by the same rule as `taskAsSeenBy`. */
export function eventsAsSeenBy(
  by: Principal,
  events: AsyncIterable<CofferdamEvent>,
  ledger: Ledger,
): AsyncIterable<CofferdamEvent> {
  async function mayRead({ id, type }: { id: string; type: string }): Promise<boolean> {
    if (type !== 'webhook') return mayUseType(by, type);
    // An event does not say which task triggered a webhook call, so look that up in the ledger.
    const entry = await ledger.tasks.get(by.tenant, id).catch(() => undefined);
    return entry !== undefined && mayUseTask(by, entry.task);
  }
  async function* filtered(): AsyncGenerator<CofferdamEvent> {
    for await (const event of events) {
      if ('result' in event && event.result && !(await mayRead(event)))
        yield { ...event, result: withoutOutput(event.result) };
      else yield event;
    }
  }
  return mayUseAllTypes(by) ? events : filtered();
}
