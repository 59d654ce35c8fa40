import { readFileSync } from 'node:fs';
import { CofferdamError, describeIssue, type Issue, messageOf } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import {
  type Config,
  SERVE_VARIABLES,
  SETTING_NAMES,
  settingsSchema,
  withDependentDefaults,
} from './schema.ts';

export type { Config, Settings } from './schema.ts';

interface Sources {
  /** From code, or from flags. */
  given: Record<string, unknown>;
  areFlags?: boolean;
  isServer?: boolean;
  file?: string;
  env?: NodeJS.ProcessEnv;
}

/** Some settings by name, and what to call one of them in an error. */
interface Layer {
  values: Map<string, unknown>;
  describe(issue: Issue): string;
}

const spelled = (name: string, gap: string) => name.replace(/\.|(?=[A-Z])/g, gap);
export const variableOf = (name: string) =>
  SERVE_VARIABLES[name] ?? `COFFERDAM_${spelled(name, '_').toUpperCase()}`;
const flagOf = (name: string) => `--${spelled(name, '-').toLowerCase()}`;

const isGroup = (key: unknown) => SETTING_NAMES.some((name) => name.startsWith(`${key}.`));
const nameAt = (path: Issue['path']) => path.slice(0, isGroup(path[0]) ? 2 : 1).join('.');

/** What is given, over the environment, over the file. */
export async function loadConfig({
  given,
  areFlags,
  isServer,
  file,
  env = process.env,
}: Sources): Promise<Config> {
  const under = (rename: (name: string) => string) => (issue: Issue) =>
    `${rename(nameAt(issue.path))}: ${issue.message}`;
  const names = SETTING_NAMES.filter((name) => (isServer || !SERVE_VARIABLES[name]) && env[variableOf(name)]);
  const path = file ?? env.COFFERDAM_CONFIG;
  const layers: Layer[] = [
    ...(path ? [await readFile(path)] : []),
    { values: new Map(names.map((name) => [name, env[variableOf(name)]])), describe: under(variableOf) },
    { values: byName(given), describe: areFlags ? under(flagOf) : describeIssue },
  ];

  const merged: Record<string, unknown> = Object.create(null);
  for (const [name, value] of layers.flatMap(({ values }) => [...values])) {
    const [group = '', key] = name.split('.');
    if (key && isGroup(group)) merged[group] = { ...Object(merged[group]), [key]: value };
    else merged[name] = value;
  }
  try {
    return withDependentDefaults(validate(settingsSchema, merged));
  } catch (error) {
    throw badSetting(error, (issue) =>
      (layers.findLast(({ values }) => values.has(nameAt(issue.path)))?.describe ?? describeIssue)(issue),
    );
  }
}

/** For a process that stays up. A command of the CLI shares its variables, but not `REDIS_URL`. */
export function checkServable({ intake, redis }: Config): void {
  if (intake.list && !redis.url)
    throw new CofferdamError(
      'invalid',
      'Bad setting: COFFERDAM_INTAKE_LIST names a list in Redis, so REDIS_URL must be set.',
    );
}

/** For a setting that only the part that uses it can check. */
export function badSetting(
  error: unknown,
  describe = (issue: Issue) => `${describeIssue(issue)} (${variableOf(nameAt(issue.path))})`,
): unknown {
  if (!(error instanceof CofferdamError) || !error.issues) return error;
  return new CofferdamError('invalid', `Bad setting: ${error.issues.map(describe).join('; ')}`);
}

function byName(settings: object): Layer['values'] {
  const entries = Object.entries(settings).flatMap(([key, value]): [string, unknown][] =>
    isGroup(key) && value?.constructor === Object
      ? Object.entries(value).map(([inner, setting]) => [`${key}.${inner}`, setting])
      : [[key, value]],
  );
  return new Map(entries.filter(([, value]) => value !== undefined));
}

async function readFile(path: string): Promise<Layer> {
  const { readDocuments } = await import('../api/documents.ts');
  const [document, ...others] = await readDocuments(
    readSettingFile('COFFERDAM_CONFIG', path),
    path,
    settingsSchema,
  );
  if (others.length > 0 || (document && typeof document.value !== 'object')) {
    throw new CofferdamError('invalid', `${path} must hold one mapping of settings, such as "port: 8080".`);
  }
  return {
    values: byName(document?.value ?? {}),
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
