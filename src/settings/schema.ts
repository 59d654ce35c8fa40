import { homedir } from 'node:os';
import { join } from 'node:path';
import * as z from 'zod';
import { DEFAULT_TENANT } from '../api/keys.ts';
import { egress, httpUrl, name } from '../api/spec.ts';
import type { Assert, SameShape } from '../primitives/same-shape.ts';
import { cpus, duration, flag, listOf, numeric, size, split } from '../primitives/scalars.ts';
import { DAY, GiB, KiB, MiB, SECOND } from '../primitives/units.ts';
import { kubernetesSettings } from './kubernetes.ts';
import { sandboxSettings } from './sandboxes.ts';
import { auditFileSettings, clickhouseSettings, kafkaSettings } from './sinks.ts';
import type { Settings } from './types.ts';
import { count, fraction, path, text } from './values.ts';

const MAX_SIZE_BYTES = 4096 * GiB;

const amount = numeric(z.number().min(0));
const share = fraction(0.01);

const list = listOf(text);
/** In an environment variable, an egress policy is `public`, `none`, or a list of rules with commas between them. */
const egressPolicy = z.preprocess<unknown, typeof egress, z.input<typeof egress>>(
  (value) =>
    typeof value === 'string' && value !== 'public' && value !== 'none' ? { allow: split(value) } : value,
  egress,
);

/** Splits a Postgres URL that names several hosts into one URL for each host, because `URL` cannot parse the list. */
function urlsOfHosts(url: string): string[] {
  const [, start, hosts, rest] = /^(postgres(?:ql)?:\/\/(?:[^/?#]*@)?)([^/?#]*)(.*)/.exec(url) ?? [];
  return hosts ? hosts.split(',').map((host) => `${start}${host}${rest}`) : [url];
}

/**
 * Makes the schema of a Postgres or Redis URL. The error never repeats the URL, which may hold a password. A URL
 * for a Unix socket names no host, so it gets a placeholder host for the check.
 */
const serverUrl = (scheme: RegExp, example: string) =>
  text.refine(
    (url) =>
      scheme.test(url) &&
      urlsOfHosts(url.replace('@/', '@socket/')).every((hostUrl) => URL.canParse(hostUrl)),
    `must be a URL such as ${example}, with any odd character of its password percent-encoded`,
  );

/**
 * `Settings` and docs/reference/configuration.md explain each setting. The compiler and a test keep them in step with this
 * schema.
 */
export const settingsSchema = z.strictObject({
  dataDir: path.prefault(() =>
    join(process.env.XDG_DATA_HOME || join(homedir(), '.local/share'), 'cofferdam'),
  ),
  url: z.url({ protocol: /^https?$/, error: 'must be a URL such as http://127.0.0.1:8080' }).optional(),
  apiKey: text.regex(/^[!-~]+$/, 'must be printable ASCII, with no spaces').optional(),
  secret: z.string().min(16).optional(),

  host: text.default('127.0.0.1'),
  port: count(0, 65_535).default(8080),
  tlsCert: path.optional(),
  tlsKey: path.optional(),
  logLevel: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']))
    .default('info'),
  maxBody: size(KiB, 256 * MiB).prefault('16Mi'),
  maxQueued: count(1).default(1_000_000),
  rateLimit: count(1).default(5000),

  role: z.enum(['api', 'worker', 'all']).default('all'),
  database: z
    .strictObject({
      url: serverUrl(/^postgres(ql)?:\/\//, 'postgres://user:password@host/database').optional(),
      schema: text
        .regex(/^[a-z_][a-z0-9_]{0,62}$/, 'must be small letters, digits and underscores')
        .default('cofferdam'),
      connections: count(2, 1000).default(10),
      timeout: duration(100, DAY).prefault('10s'),
    })
    .prefault({}),
  redis: z
    .strictObject({
      url: serverUrl(/^rediss?:\/\/(?!.*@\/)/, 'redis://:password@host:6379').optional(),
      ca: path.optional(),
      timeout: duration(100, DAY).prefault('2s'),
    })
    .prefault({}),
  intake: z
    .strictObject({
      list: text.optional(),
      tenant: name.default(DEFAULT_TENANT),
      types: list.default(['trusted', 'untrusted']),
    })
    .prefault({}),

  trustedPoolSize: count(0, 10_000).default(10),
  untrustedPoolSize: count(0, 10_000).default(5),
  webhookPoolSize: count(0, 10_000).default(20),
  claimLease: duration(SECOND / 2, DAY).prefault('15s'),
  drainTimeout: duration(0, DAY).prefault('60s'),
  retryDelay: duration(1, DAY).prefault('1s'),
  maxRetryDelay: duration(1, DAY).prefault('5m'),
  retention: duration(SECOND, 36_500 * DAY).prefault('7d'),
  runtimeCalls: count(1).default(20),
  worker: z
    .strictObject({
      queues: list.optional(),
      capabilities: list.default([]),
      handlerSlots: count(0, 10_000).optional(),
      slots: count(1).default(1000),
      memory: size(MiB, MAX_SIZE_BYTES).optional(),
      cpus: cpus(z.number().positive()).optional(),
      tenantShare: numeric(z.number().positive().max(1)).default(1),
    })
    .prefault({}),

  breaker: z
    .strictObject({
      threshold: count(1).default(5),
      failureRate: share.default(0.5),
      minCalls: count(1).default(10),
      window: duration(1, DAY).prefault('5m'),
      timeout: duration(1, DAY).prefault('30s'),
      probes: count(1).default(1),
      successes: count(1).default(2),
    })
    .prefault({}),

  health: z
    .strictObject({
      interval: duration(10, DAY).prefault('5s'),
      minScore: share.default(0.5),
      failuresInARow: count(1).default(5),
      failureRate: share.default(0.3),
      lateHeartbeat: duration(1, DAY).prefault('2m'),
      memory: share.default(0.85),
      cpu: share.default(0.9),
      slowTasks: duration(1, 24 * DAY).prefault('5m'),
      backlog: count(0).default(1000),
    })
    .prefault({}),

  penalty: z
    .strictObject({
      failuresInARow: fraction(0).default(0.4),
      failureRate: fraction(0).default(0.3),
      lateHeartbeat: fraction(0).default(0.3),
      memory: fraction(0).default(0.1),
      cpu: fraction(0).default(0.1),
      slowTasks: fraction(0).default(0.1),
    })
    .prefault({}),

  runtime: z.enum(['local', 'kubernetes']).default('local'),
  namespace: text.regex(/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/, 'is not a name for a namespace').optional(),
  defaultImage: text.optional(),
  minIsolation: z.enum(['container', 'gvisor', 'microvm']).optional(),
  cgroups: flag.default(true),
  sandboxUid: count(1, 2 ** 31).default(60_999),
  maxOutput: size(1, MAX_SIZE_BYTES).prefault('16Mi'),
  maxOutputFiles: size(1, 256 * MiB).prefault('64Mi'),
  maxMemory: size(512 * MiB, MAX_SIZE_BYTES).prefault('8Gi'),
  maxCpus: cpus(z.number().min(1)).default(16),
  maxPids: count(256).default(4096),
  maxDisk: size(1, MAX_SIZE_BYTES).prefault('8Gi'),
  maxTimeout: duration(1, 24 * DAY).prefault('24h'),

  egress: z
    .strictObject({
      default: egressPolicy.optional(),
      widest: egressPolicy.default('public'),
      deny: list.default([]),
      internal: list.default([]),
      upstream: text.optional(),
      sourceAddress: text.optional(),
      maxConnections: count(1, 480).default(128),
    })
    .prefault({}),

  images: z
    .strictObject({
      allowed: list.optional(),
      internalRegistries: list.default([]),
      insecureRegistries: list.default([]),
      authFile: path.optional(),
      cacheSize: size(MiB, MAX_SIZE_BYTES).prefault('20Gi'),
      pullTimeout: duration(1, DAY).prefault('10m'),
    })
    .prefault({}),

  audit: z
    .strictObject({
      retention: duration(SECOND, 36_500 * DAY).prefault('365d'),
      unshippedGrace: duration(0, 36_500 * DAY).prefault('30d'),
      sinkTimeout: duration(100, DAY).prefault('30s'),
    })
    .prefault({}),

  prices: z
    .strictObject({
      cpuHour: amount.default(0.04),
      memoryGibHour: amount.default(0.005),
      egressGib: amount.default(0.09),
    })
    .prefault({}),

  alerts: z
    .strictObject({
      webhook: httpUrl.optional(),
      slack: httpUrl.optional(),
      alertmanager: httpUrl.optional(),
      slowFactor: count(1, 1000).default(5),
      slowAfter: duration(0, 24 * DAY).prefault('10s'),
      trustedImages: list.optional(),
      cpuSeconds: amount.default(3600),
      cpuPercent: amount.default(90),
      cpuFor: duration(0, 24 * DAY).prefault('1m'),
      denied: count(1).default(20),
    })
    .prefault({}),

  sandboxes: sandboxSettings.prefault({}),
  kubernetes: kubernetesSettings.prefault({}),
  clickhouse: clickhouseSettings.prefault({}),
  kafka: kafkaSettings.prefault({}),
  auditFile: auditFileSettings.prefault({}),
});

/** Fails to compile when the documented settings and their schema differ. */
export type SettingsCheck = Assert<SameShape<Settings, z.input<typeof settingsSchema>>>;

/** The settings after validation, with all defaults filled in. Durations are in milliseconds, and sizes in bytes. */
export type Config = ReturnType<typeof withDependentDefaults>;

/** Fills in the defaults that depend on another setting. */
export function withDependentDefaults(settings: z.output<typeof settingsSchema>) {
  const { minIsolation = settings.runtime === 'kubernetes' ? 'microvm' : 'container' } = settings;
  return { ...settings, minIsolation };
}

/** These variables have no `COFFERDAM_` prefix. Other programs use the same names, so only `serve` reads them. */
export const SERVE_VARIABLES: Record<string, string> = {
  host: 'HOST',
  port: 'PORT',
  logLevel: 'LOG_LEVEL',
  role: 'ROLE',
  'database.url': 'DATABASE_URL',
  'redis.url': 'REDIS_URL',
  'clickhouse.url': 'CLICKHOUSE_URL',
  'kafka.brokers': 'KAFKA_BROKERS',
  trustedPoolSize: 'WORKER_POOL_TRUSTED_SIZE',
  untrustedPoolSize: 'WORKER_POOL_UNTRUSTED_SIZE',
  webhookPoolSize: 'WORKER_POOL_WEBHOOK_SIZE',
  'breaker.threshold': 'CIRCUIT_BREAKER_THRESHOLD',
  'breaker.timeout': 'CIRCUIT_BREAKER_TIMEOUT',
};

/** The names of all settings. A setting within a group has a name such as `egress.deny`. */
export const SETTING_NAMES = Object.entries(settingsSchema.shape).flatMap(([name, schema]) => {
  const inner = schema instanceof z.ZodPrefault && schema.unwrap();
  return inner instanceof z.ZodObject ? Object.keys(inner.shape).map((key) => `${name}.${key}`) : [name];
});
