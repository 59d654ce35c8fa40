import type { Breaker } from '../../resilience/breaker.ts';
import { DeadlineError } from '../../resilience/errors.ts';
import { abortable } from '../../resilience/wait.ts';
import { type Issue, invalid, messageOf } from '../../tasks/errors.ts';
import type { Spec } from '../../tasks/spec.ts';
import type { Verdict } from '../../tasks/states.ts';
import { bareResult, type Reason } from '../../tasks/task.ts';
import { formatDuration, formatSize, MiB } from '../../tasks/units.ts';
import { type Logger, withFields } from '../logger.ts';
import type { Handler, HandlerContext, Middleware, RetryAfter, Schema } from './handler-api.ts';
import {
  type Admitted,
  type AttemptContext,
  type Processed,
  type Processor,
  refuseFields,
  WORKLOAD_FIELDS,
} from './processor.ts';
import type { TypeSettings } from './type-options.ts';

const MAX_VALUE = MiB;
const MAX_ERROR = 4096;

interface HandlerOptions extends TypeSettings {
  breaker?: Breaker;
  /** Goes around the type's own middleware, and may grow later. */
  shared: Middleware[];
  log: Logger;
}

/** What can be checked of a handler's task even in a process that does not have the handler. */
export function admitForHandler(spec: Spec): Admitted {
  refuseFields(spec, WORKLOAD_FIELDS);
  if (!spec.resources) return { spec };
  const { memory, cpus, ...unenforceable } = spec.resources;
  const [field] = Object.keys(unenforceable);
  if (field) throw invalid([{ path: ['resources', field], message: 'cannot be limited for a handler' }]);
  return { spec, reserves: { memory, cpus } };
}

/** The processor of a registered type: calls the user's function in this process. */
export function handlerProcessor(handler: Handler<never>, options: HandlerOptions): Processor {
  const { schema, breaker, shared, middleware, log } = options;

  async function call(payload: unknown, context: HandlerContext): Promise<unknown> {
    const chain = shared.concat(middleware);
    const step = async (index: number): Promise<unknown> => {
      const around = chain[index];
      return around
        ? around({ payload, ...context }, () => step(index + 1))
        : handler(payload as never, context);
    };
    return step(0);
  }

  async function run(
    spec: Spec,
    { claim, signal, abort, permit, progress }: AttemptContext,
  ): Promise<Processed> {
    const { id, type, tenant, attempt } = claim;
    const { metadata = {}, env = {}, timeout = options.timeout } = spec;
    // Checked again, as the process that accepted it may have had no schema, or an older one.
    const payload = schema ? await parse(schema, spec.payload) : spec.payload;
    const logger = withFields(log, { id, type, tenant, attempt });
    const context = { id, type, tenant, attempt, metadata, env, signal, logger, progress };
    const timer = setTimeout(() => abort(new DeadlineError('The handler', timeout)), timeout);
    try {
      signal.throwIfAborted();
      const value = await abortable(call(payload, context), signal);
      permit.settle('success');
      return returned(value);
    } catch (error) {
      const isLate = signal.reason instanceof DeadlineError;
      if (signal.aborted && !isLate) return ending('cancel', 'cancelled');
      // By name, as a file of handlers may have loaded another copy of this package.
      const kind = error instanceof Error && error.name;
      if (kind === 'DoNotRetry') return ending('fail', 'error', messageOf(error));
      if (kind === 'RetryAfter')
        return { ...ending('retry', 'error', messageOf(error)), retryInMs: (error as RetryAfter).retryInMs };
      permit.settle('failure');
      logger.warn({ err: error }, 'a handler failed');
      const failure = isLate
        ? ending('retry', 'timeout', `The handler ran past its timeout of ${formatDuration(timeout)}.`)
        : ending('retry', 'error', messageOf(error));
      return { ...failure, isFault: true };
    } finally {
      clearTimeout(timer);
    }
  }

  return {
    run,
    breakerFor: () => breaker,
    probesWithTasks: true,
    async admit(spec) {
      const admitted = admitForHandler(spec);
      if (schema) await parse(schema, spec.payload);
      return admitted;
    },
  };
}

function ending(verdict: Verdict, reason: Reason, error?: string): Processed {
  return { verdict, result: bareResult(reason, error?.slice(0, MAX_ERROR)) };
}

/** The work is done, so a value that cannot be stored must not get it done again. */
function returned(value: unknown): Processed {
  try {
    const json = JSON.stringify(value);
    if (json && json.length > MAX_VALUE) throw new Error(`it is over ${formatSize(MAX_VALUE)}`);
    const result = bareResult('returned');
    result.value = json && JSON.parse(json);
    return { verdict: 'complete', result };
  } catch (error) {
    return ending('fail', 'error', `What the handler returned cannot be stored as JSON: ${messageOf(error)}`);
  }
}

async function parse(schema: Schema<unknown>, payload: unknown): Promise<unknown> {
  const checked = await schema['~standard'].validate(payload);
  if (!checked.issues) return checked.value;
  const keyOf = (part: PropertyKey | { key: PropertyKey }) => (typeof part === 'object' ? part.key : part);
  throw invalid(
    checked.issues
      .slice(0, 20)
      .map(({ message, path = [] }) => ({ message, path: ['payload', ...path.map(keyOf)] as Issue['path'] })),
  );
}
