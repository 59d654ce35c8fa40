import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import * as z from 'zod';
import { CofferdamError, describeIssue, type Issue, messageOf } from './tasks/errors.ts';
import { duration, flag, numeric, size } from './tasks/scalars.ts';
import { DAY, GiB, KiB, MiB, SECOND } from './tasks/units.ts';
import { validate } from './tasks/validate.ts';

const text = z.string().min(1);
const count = (least: number, most = 1_000_000_000) => numeric(z.int().min(least).max(most));
const ANY_SIZE = 4096 * GiB;

/** docs/configuration.md explains each, and a test keeps it in step. */
export const settingsSchema = z.strictObject({
  dataDir: text
    .default(() => join(process.env.XDG_DATA_HOME || join(homedir(), '.local/share'), 'cofferdam'))
    .transform((path) => resolve(path)),
  url: z.url({ protocol: /^https?$/, error: 'must be a URL such as http://127.0.0.1:8080' }).optional(),
  apiKey: text.regex(/^[!-~]+$/, 'must be printable ASCII, with no spaces').optional(),
  secret: z.string().min(16).optional(),

  host: text.default('127.0.0.1'),
  port: count(0, 65_535).default(8080),
  tlsCert: text.optional(),
  tlsKey: text.optional(),
  logLevel: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']))
    .default('info'),
  maxBody: size(KiB, 256 * MiB).prefault('16Mi'),
  maxQueued: count(1).default(1_000_000),
  rateLimit: count(1).default(5000),

  trustedPoolSize: count(0, 10_000).default(10),
  untrustedPoolSize: count(0, 10_000).default(5),
  claimLease: duration(SECOND / 2, DAY).prefault('15s'),
  drainTimeout: duration(0, DAY).prefault('60s'),

  minIsolation: z.enum(['container', 'gvisor', 'microvm']).default('container'),
  cgroups: flag.default(true),
  sandboxUid: count(1, 2 ** 31).default(60_999),
  maxOutput: size(1, ANY_SIZE).prefault('16Mi'),
  maxOutputFiles: size(1, 256 * MiB).prefault('64Mi'),
  maxMemory: size(512 * MiB, ANY_SIZE).prefault('8Gi'),
  maxCpus: numeric(z.number().min(1)).default(16),
  maxPids: count(256).default(4096),
  maxDisk: size(1, ANY_SIZE).prefault('8Gi'),
  maxTimeout: duration(1, 24 * DAY).prefault('24h'),
});

export type Settings = z.input<typeof settingsSchema>;
export type Config = z.output<typeof settingsSchema>;
type Name = keyof Config;

/** Other programs use these names too, so only `serve` reads them. */
const SERVE_VARIABLES: Partial<Record<Name, string>> = {
  host: 'HOST',
  port: 'PORT',
  logLevel: 'LOG_LEVEL',
  trustedPoolSize: 'WORKER_POOL_TRUSTED_SIZE',
  untrustedPoolSize: 'WORKER_POOL_UNTRUSTED_SIZE',
};

const spelled = (name: string, gap: string) => name.replace(/[A-Z]/g, (letter) => gap + letter.toLowerCase());
export const variableOf = (name: Name) =>
  SERVE_VARIABLES[name] ?? `COFFERDAM_${spelled(name, '_').toUpperCase()}`;

/** Some settings, and what to call one of them in an error. */
interface Layer {
  values: Record<string, unknown>;
  describe(issue: Issue): string;
}

export interface Sources {
  /** From code, or from flags. */
  given: Record<string, unknown>;
  areFlags?: boolean;
  isServer?: boolean;
  file?: string;
  env?: NodeJS.ProcessEnv;
}

/** What is given, over the environment, over the file. */
export async function loadConfig({
  given,
  areFlags,
  isServer,
  file,
  env = process.env,
}: Sources): Promise<Config> {
  const renamed = (rename: (name: Name) => string) => (issue: Issue) =>
    describeIssue({ ...issue, path: [rename(issue.path[0] as Name), ...issue.path.slice(1)] });
  const names = (Object.keys(settingsSchema.shape) as Name[]).filter(
    (name) => isServer || !SERVE_VARIABLES[name],
  );
  const path = file ?? env.COFFERDAM_CONFIG;
  const layers: Layer[] = [
    ...(path ? [await readFile(path)] : []),
    {
      values: Object.fromEntries(names.map((name) => [name, env[variableOf(name)] || undefined])),
      describe: renamed(variableOf),
    },
    { values: given, describe: areFlags ? renamed((name) => `--${spelled(name, '-')}`) : describeIssue },
  ];

  const entries = layers
    .flatMap(({ values }) => Object.entries(values))
    .filter(([, value]) => value !== undefined);
  try {
    return validate(settingsSchema, Object.fromEntries(entries));
  } catch (error) {
    const problems = (error as CofferdamError).issues?.map((issue) => {
      const layer = layers.findLast(({ values }) => values[issue.path[0] ?? ''] !== undefined);
      return (layer?.describe ?? describeIssue)(issue);
    });
    throw problems ? new CofferdamError('invalid', `Bad setting: ${problems.join('; ')}`) : error;
  }
}

async function readFile(path: string): Promise<Layer> {
  const { readDocuments } = await import('./tasks/documents.ts');
  const [document, ...others] = await readDocuments(readSettingFile('COFFERDAM_CONFIG', path), path);
  if (others.length > 0 || (document && typeof document.value !== 'object')) {
    throw new CofferdamError('invalid', `${path} must hold one mapping of settings, such as "port: 8080".`);
  }
  return {
    values: { ...(document?.value as object) },
    describe: (issue) => `${path}, line ${document?.lineOf(issue.path)}: ${describeIssue(issue)}`,
  };
}

export function readSettingFile(setting: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new CofferdamError('invalid', `Bad setting: ${setting}: ${messageOf(error)}`);
  }
}
