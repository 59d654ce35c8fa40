import * as z from 'zod';
import { name } from '../../api/spec.ts';
import { cpus, duration, size } from '../../primitives/scalars.ts';
import { DAY, GiB } from '../../primitives/units.ts';
import { validate } from '../../primitives/validate.ts';
import type { Middleware, Schema } from './api.ts';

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
  schema: z.custom<Schema<unknown>>(isFunction, 'must be a Standard Schema, such as one from zod').optional(),
});

export type TypeOptions<Payload = unknown> = Omit<z.input<typeof optionsSchema>, 'schema'> & {
  schema?: Schema<Payload>;
};
export type TypeSettings = z.output<typeof optionsSchema>;

export function settleOptions({ schema, ...given }: TypeOptions): TypeSettings {
  const preset = given.preset && Object.hasOwn(PRESETS, given.preset) ? PRESETS[given.preset] : {};
  // A schema is a tangle of objects, so only the one function that we need of it is looked at.
  const settings = validate(optionsSchema, {
    ...preset,
    ...given,
    schema: schema && (schema['~standard']?.validate ?? null),
  });
  return { ...settings, schema };
}
