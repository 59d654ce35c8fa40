import type { Spec } from '../../api/spec.ts';
import type { Verdict } from '../../api/states.ts';
import { bareResult, type EndReason } from '../../api/task.ts';
import { type Issue, invalid } from '../../primitives/errors.ts';
import { toStorableJson } from '../../primitives/storable-json.ts';
import { formatDuration, MiB } from '../../primitives/units.ts';
import type { Breaker } from '../../resilience/breaker.ts';
import { DeadlineError } from '../../resilience/errors.ts';
import {
  type AdmittedSpec,
  type AttemptContext,
  type Processor,
  type ProcessorOutcome,
  refuseFields,
  WORKLOAD_FIELDS,
} from '../processor.ts';
import type { Handler, HandlerContext, Middleware, PayloadSchema } from './api.ts';
import { HandlerScope, type ScopeOptions, StrayError } from './scope.ts';
import { describeThrown, isDoNotRetry, requestedDelayMs } from './thrown.ts';
import type { TypeSettings } from './type-options.ts';

const MAX_VALUE_BYTES = MiB;

interface HandlerOptions extends TypeSettings, ScopeOptions {
  breaker?: Breaker;
  /** The middleware of all types, which runs outside the type's own. More may be added to this list later. */
  shared: Middleware[];
}

/**
 * Validates the spec of a handler's task, as far as that is possible without the handler, so that any process can
 * admit the task.
 */
export function admitForHandler(spec: Spec): AdmittedSpec {
  refuseFields(spec, WORKLOAD_FIELDS);
  if (!spec.resources) return { spec };
  const { memory, cpus, ...unenforceable } = spec.resources;
  const [field] = Object.keys(unenforceable);
  if (field) throw invalid([{ path: ['resources', field], message: 'cannot be limited for a handler' }]);
  return { spec, reserves: { memory, cpus } };
}

/** Creates the processor of a registered type, which calls the user's function in this process. */
export function handlerProcessor<Payload>(handler: Handler<Payload>, options: HandlerOptions): Processor {
  const { schema, breaker, shared, middleware, eventLoop } = options;

  async function callThroughMiddleware(payload: unknown, context: HandlerContext): Promise<unknown> {
    if (shared.length + middleware.length === 0) return await handler(payload as Payload, context);
    const chain = shared.concat(middleware);
    const step = async (index: number): Promise<unknown> => {
      const layer = chain[index];
      return layer
        ? layer({ payload, ...context }, () => step(index + 1))
        : handler(payload as Payload, context);
    };
    return step(0);
  }

  async function run(spec: Spec, attempt: AttemptContext): Promise<ProcessorOutcome> {
    const { claim, controller, permit } = attempt;
    const { timeout = options.timeout } = spec;
    eventLoop.addHandler(claim);
    // The payload is checked again, because the process that accepted it may have had no schema, or an older one.
    const payload = schema ? await parsePayload(schema, spec.payload) : spec.payload;
    const scope = new HandlerScope(spec, attempt, options);
    const timer = setTimeout(() => controller.abort(new DeadlineError('The handler', timeout)), timeout);
    let outcome: ProcessorOutcome;
    try {
      controller.throwIfAborted();
      const running = scope.run(() => callThroughMiddleware(payload, scope.context));
      outcome = outcomeOfValue(await controller.race(running));
      permit.settle('success');
    } catch (caught) {
      // A stray error is one that the handler raised outside its promise, for example in a timer. It aborts the
      // signal, and is reported as if the handler had thrown it.
      const error = controller.reason instanceof StrayError ? controller.reason.cause : caught;
      outcome = outcomeOfError(error, controller.reason, timeout);
      if (outcome.isFault) {
        permit.settle('failure');
        scope.logError('warn', error, 'a handler failed');
      }
    } finally {
      clearTimeout(timer);
      scope.close();
    }
    outcome.result.truncated = scope.isLogTruncated;
    return outcome;
  }

  return {
    run,
    breakerFor: () => breaker,
    probesWithTasks: true,
    async admit(spec) {
      const admitted = admitForHandler(spec);
      if (schema) await parsePayload(schema, spec.payload);
      return admitted;
    },
  };
}

function bareOutcome(verdict: Verdict, reason: EndReason, error?: string): ProcessorOutcome {
  return { verdict, result: bareResult(reason, error) };
}

function outcomeOfError(error: unknown, abortReason: Error | undefined, timeout: number): ProcessorOutcome {
  if (abortReason instanceof DeadlineError) {
    const message = `The handler ran past its timeout of ${formatDuration(timeout)}.`;
    return { ...bareOutcome('retry', 'timeout', message), isFault: true };
  }
  if (abortReason && !(abortReason instanceof StrayError)) return bareOutcome('cancel', 'cancelled');
  const thrown = describeThrown(error);
  const result = { ...bareResult('error', thrown.message), thrown };
  if (isDoNotRetry(error)) return { verdict: 'fail', result };
  const retryInMs = requestedDelayMs(error);
  return { verdict: 'retry', result, retryInMs, isFault: retryInMs === undefined };
}

/** A value that cannot be stored fails the task without a retry, because the handler has already done its work. */
function outcomeOfValue(value: unknown): ProcessorOutcome {
  try {
    const result = bareResult('returned');
    const json = value === undefined ? value : toStorableJson(value, ['value'], MAX_VALUE_BYTES);
    result.value = json && JSON.parse(json);
    return { verdict: 'complete', result };
  } catch (error) {
    const { message } = describeThrown(error);
    return bareOutcome('fail', 'error', `What the handler returned cannot be stored as JSON: ${message}`);
  }
}

async function parsePayload(schema: PayloadSchema<unknown>, payload: unknown): Promise<unknown> {
  const checked = await schema['~standard'].validate(payload);
  if (!checked.issues) return checked.value;
  const keyOf = (part: PropertyKey | { key: PropertyKey }) => (typeof part === 'object' ? part.key : part);
  throw invalid(
    checked.issues
      .slice(0, 20)
      .map(({ message, path = [] }) => ({ message, path: ['payload', ...path.map(keyOf)] as Issue['path'] })),
  );
}
