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

export type { Config } from './schema.ts';
export type { Settings } from './types.ts';

interface ConfigSources {
  /** The settings that were passed in code or as flags. */
  given: Record<string, unknown>;
  /** Whether `given` came from flags, so that an error should name the flag. */
  areFlags?: boolean;
  /** Whether to read the variables that have no `COFFERDAM_` prefix as well. */
  isServer?: boolean;
  file?: string;
  env?: NodeJS.ProcessEnv;
}

/**
 * The settings from one source, by name. `describe` formats an issue with that source's name for the setting, such
 * as a flag or an environment variable.
 */
interface SettingsLayer {
  values: Map<string, unknown>;
  describe(issue: Issue): string;
}

const separateWords = (name: string, separator: string) => name.replace(/\.|(?=[A-Z])/g, separator);
export const variableOf = (name: string) =>
  SERVE_VARIABLES[name] ?? `COFFERDAM_${separateWords(name, '_').toUpperCase()}`;
const flagOf = (name: string) => `--${separateWords(name, '-').toLowerCase()}`;

const isGroup = (key: unknown) => SETTING_NAMES.some((name) => name.startsWith(`${key}.`));
const settingNameAt = (path: Issue['path']) => path.slice(0, isGroup(path[0]) ? 2 : 1).join('.');

/** Merges and validates the settings. A given setting overrides the environment, which overrides the file. */
export async function loadConfig({
  given,
  areFlags,
  isServer,
  file,
  env = process.env,
}: ConfigSources): Promise<Config> {
  const describeAs = (rename: (name: string) => string) => (issue: Issue) =>
    `${rename(settingNameAt(issue.path))}: ${issue.message}`;
  const names = SETTING_NAMES.filter((name) => (isServer || !SERVE_VARIABLES[name]) && env[variableOf(name)]);
  const path = file ?? env.COFFERDAM_CONFIG;
  const layers: SettingsLayer[] = [
    ...(path ? [await readConfigFile(path)] : []),
    { values: new Map(names.map((name) => [name, env[variableOf(name)]])), describe: describeAs(variableOf) },
    { values: flattenSettings(given), describe: areFlags ? describeAs(flagOf) : describeIssue },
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
      (layers.findLast(({ values }) => values.has(settingNameAt(issue.path)))?.describe ?? describeIssue)(
        issue,
      ),
    );
  }
}

/**
 * Checks that Redis is configured if tasks are to be read from a Redis list, which only a long-running process
 * does. This is not part of the schema, because a CLI command reads the same `COFFERDAM_` variables but not
 * `REDIS_URL`.
 */
export function checkServable({ intake, redis }: Config): void {
  if (intake.list && !redis.url)
    throw new CofferdamError(
      'invalid',
      'Bad setting: COFFERDAM_INTAKE_LIST names a list in Redis, so REDIS_URL must be set.',
    );
}

/**
 * Rewords a validation error as an error about a setting, and returns any other error unchanged. A component uses
 * this for a setting that only it can check.
 */
export function badSetting(
  error: unknown,
  describe = (issue: Issue) => `${describeIssue(issue)} (${variableOf(settingNameAt(issue.path))})`,
): unknown {
  if (!(error instanceof CofferdamError) || !error.issues) return error;
  return new CofferdamError('invalid', `Bad setting: ${error.issues.map(describe).join('; ')}`);
}

function flattenSettings(settings: object): SettingsLayer['values'] {
  const entries = Object.entries(settings).flatMap(([key, value]): [string, unknown][] =>
    isGroup(key) && value?.constructor === Object
      ? Object.entries(value).map(([inner, setting]) => [`${key}.${inner}`, setting])
      : [[key, value]],
  );
  return new Map(entries.filter(([, value]) => value !== undefined));
}

async function readConfigFile(path: string): Promise<SettingsLayer> {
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
    values: flattenSettings(document?.value ?? {}),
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
