import * as z from 'zod';
import { type ByteSize, type Duration, name } from '../../api/spec.ts';
import type { Assert, SameShape } from '../../primitives/same-shape.ts';
import { cpus, duration, size } from '../../primitives/scalars.ts';
import { DAY, GiB } from '../../primitives/units.ts';
import { validate } from '../../primitives/validate.ts';
import type { Middleware, PayloadSchema } from './api.ts';

const PRESETS = {
  webhook: { memory: '128MB', cpus: 0.2, timeout: '30s' },
  email: { memory: '64MB', cpus: 0.15, timeout: '1m' },
  image: { memory: '512MB', cpus: 0.5, timeout: '5m', capabilities: ['gpu'] },
  data: { memory: '256MB', cpus: 0.4, timeout: '10m' },
  batch: { memory: '1GB', cpus: 0.6, timeout: '30m' },
};

const isFunction = (value: unknown) => typeof value === 'function';

const optionsSchema = z.strictObject({
  preset: z.enum(['webhook', 'email', 'image', 'data', 'batch']).optional(),
  slots: z.int().min(0).max(10_000).optional(),
  memory: size(0, 4096 * GiB).default(0),
  cpus: cpus(z.number().min(0)).default(0),
  timeout: duration(1, 24 * DAY).prefault('5m'),
  priority: z.int().default(0),
  rateLimit: z
    .strictObject({
      limit: z.int().min(1),
      per: duration(1, 24 * DAY).prefault('1s'),
      burst: z.int().min(1).optional(),
    })
    .optional(),
  service: name.optional(),
  capabilities: z.array(name).default([]),
  middleware: z.array(z.custom<Middleware>(isFunction, 'must be a function')).default([]),
  schema: z
    .custom<PayloadSchema<unknown>>(isFunction, 'must be a Standard Schema, such as one from zod')
    .optional(),
});

/** Says how the tasks of a registered type are run. */
export type TypeOptions<Payload = unknown> = {
  /**
   * Sets `memory`, `cpus` and `timeout` to values that suit a kind of work. With `image`, only workers with the
   * capability `gpu` run the type. By default no preset applies.
   */
  preset?: 'webhook' | 'email' | 'image' | 'data' | 'batch' | undefined;
  /**
   * How many tasks of this type each worker runs at once. The default is the setting `worker.handlerSlots`, or else
   * twice the cores.
   */
  slots?: number | undefined;
  /**
   * The memory that each running task reserves, unless its `resources` say otherwise. It is not a limit. The
   * default is 0.
   */
  memory?: ByteSize | undefined;
  /**
   * The CPUs that each running task reserves, unless its `resources` say otherwise. It is not a limit. The default
   * is 0.
   */
  cpus?: string | number | undefined;
  /** How long each attempt may run, unless the task has its own `timeout`. The default is `5m`. */
  timeout?: Duration | undefined;
  /**
   * When the worker lacks the slots, memory or CPUs for all waiting tasks, the type with the higher priority goes
   * first. The default is 0.
   */
  priority?: number | undefined;
  /** Limits how fast tasks of this type start, on all workers together. By default there is no limit. */
  rateLimit?:
    | {
        /** How many tasks may start in each period. */
        limit: number;
        /** The length of the period. The default is `1s`. */
        per?: Duration | undefined;
        /** How many unused starts can be saved up. The default is `limit`. */
        burst?: number | undefined;
      }
    | undefined;
  /**
   * The name of a circuit breaker, which all types that name it share. While it is open, their tasks wait. By
   * default there is no breaker.
   */
  service?: string | undefined;
  /** What a worker must have in `worker.capabilities` to run the type. By default it needs nothing. */
  capabilities?: string[] | undefined;
  /** Wraps this type's handler, inside the middleware that `use` added. By default there is none. */
  middleware?: Middleware[] | undefined;
  /** Validates the payload at submit, and again before each attempt. By default any JSON is accepted. */
  schema?: PayloadSchema<Payload>;
};

/** Fails to compile when the documented options and their schema differ. */
export type TypeOptionsCheck = Assert<SameShape<TypeOptions, z.input<typeof optionsSchema>>>;

export type TypeSettings = z.output<typeof optionsSchema>;

/** Validates the options, and fills in the preset and the defaults. */
export function resolveTypeOptions({ schema, ...given }: TypeOptions): TypeSettings {
  const preset = given.preset && Object.hasOwn(PRESETS, given.preset) ? PRESETS[given.preset] : {};
  // `validate` walks its whole input, and a schema is a large graph of objects. So only its function is passed in.
  const settings = validate(optionsSchema, {
    ...preset,
    ...given,
    schema: schema && (schema['~standard']?.validate ?? null),
  });
  return { ...settings, schema };
}
