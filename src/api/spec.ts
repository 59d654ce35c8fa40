import * as z from 'zod';
import { quote } from '../primitives/errors.ts';
import { findNonJson } from '../primitives/json-value.ts';
import { cpus, delay, duration, size } from '../primitives/scalars.ts';
import { DAY, GiB, KiB, MiB, SECOND } from '../primitives/units.ts';

/** The levels of isolation, from weakest to strongest. */
export const ISOLATIONS = ['process', 'container', 'gvisor', 'microvm'] as const;
/** How strongly a task is kept apart from the host: `process`, `container`, `gvisor` or `microvm`. */
export type Isolation = (typeof ISOLATIONS)[number];

export const isAtLeast = (level: Isolation, minimum: Isolation) =>
  ISOLATIONS.indexOf(level) >= ISOLATIONS.indexOf(minimum);

export { MAX_BATCH } from '../primitives/input-limits.ts';
export const MAX_FILES = 1000;
const MAX_METADATA_BYTES = 16 * KiB;
/**
 * Linux refuses an argument or an environment variable of over 128Ki. The margin leaves room for a variable's name.
 */
const MAX_ARGUMENT_BYTES = 128 * KiB - 512;
const MAX_COMMAND_BYTES = MiB;

/** A length of time such as `500ms`, `30s` or `1h30m`, or a number of seconds. */
export type Duration = string | number;

/** An amount of data such as `512Mi` or `2GB`, or a number of bytes. */
export type ByteSize = string | number;

/** What a sandbox may connect to: any public address, nothing, or only the listed hosts. */
export type Egress =
  | 'public'
  | 'none'
  | {
      /** The hosts that may be reached, as rules such as `example.com`. There may be 256. */
      allow: string[];
    };

/** The content of a file, as text or as bytes. Text that starts with `#!` is made executable. */
export type FileContent =
  | string
  | {
      /** The bytes of the file, in base64. */
      base64: string;
      /** Whether the file may be run. The default is false. */
      executable?: boolean | undefined;
    };

/**
 * The limits of a task. The defaults apply in a sandbox. A task that runs as a plain child process gets only the
 * limits that it sets.
 */
export type ResourceLimits = {
  /** The memory at which the task ends as `oom`. The default is `512Mi`. */
  memory?: ByteSize | undefined;
  /** The CPUs that the task may use, such as `2`, `0.5` or `500m`. The default is 1. */
  cpus?: string | number | undefined;
  /** How many processes and threads the task may have at once. The default is 256. */
  pids?: number | undefined;
  /** The space that `/workspace` and `/tmp` share. The default is half of `memory`. */
  disk?: ByteSize | undefined;
};

/** A task as its user writes it. An unknown field is refused. */
export type TaskSpec = {
  /**
   * The idempotency key within the tenant. Submitting this id again returns the existing task if the spec is the
   * same, and fails with `conflict` if it differs. By default an id is generated.
   */
  id?: string | undefined;
  /** What runs the task: `untrusted`, `trusted`, `webhook`, or a type that was registered with a handler. */
  type: string;
  /** The container image to run in, such as `python:3.12`. By default a local sandbox sees the host's `/usr`. */
  image?: string | undefined;
  /** The program and its arguments, or a string that runs under `sh -c`. The default is the image's command. */
  cmd?: string | string[] | undefined;
  /** Any JSON, for the handler of a registered type. It is shown in the task's record, so put secrets in `env`. */
  payload?: unknown;
  /** Environment variables. Their values are stored encrypted, and never shown. By default there are none. */
  env?: Record<string, string> | undefined;
  /** Up to 1000 files to put in the workspace, by their paths. By default the workspace is empty. */
  files?: Record<string, FileContent> | undefined;
  /** The command's standard input, as text or as bytes. By default it is empty. */
  stdin?:
    | string
    | {
        /** The bytes of the input, in base64. */
        base64: string;
      }
    | undefined;
  /** The files or folders to keep when the task ends. `*`, `?` and `**` are wildcards. By default none are kept. */
  outputs?: string[] | undefined;
  /** The limits on memory, CPUs, processes and disk. Each limit has its own default. */
  resources?: ResourceLimits | undefined;
  /** What the sandbox may connect to. The default is the setting `egress.default`. */
  egress?: Egress | undefined;
  /**
   * The weakest isolation that will do. An untrusted task never gets less than the setting `minIsolation`, which is
   * its default.
   */
  isolation?: Isolation | undefined;
  /** How long each attempt may run. The default is the type's timeout, which is usually `5m`. */
  timeout?: Duration | undefined;
  /** The queue that the task waits in. The default is `default`. */
  queue?: string | undefined;
  /** A number from -1000 to 1000. A task with a higher priority runs sooner. The default is 0. */
  priority?: number | undefined;
  /** How long to wait before the first attempt. By default the task is due at once. */
  delay?: Duration | undefined;
  /** The ids of up to 100 tasks that must complete first. By default the task waits for none. */
  after?: string[] | undefined;
  /**
   * The features that a worker must offer to run the task, such as `gpu`, besides those that the task's type
   * requires. By default there are no others.
   */
  capabilities?: string[] | undefined;
  /** The task is stopped when it gets no `heartbeat` for this long. By default it needs no heartbeats. */
  lease?: Duration | undefined;
  /** A URL to which the task's record is posted when the task has ended. By default no call is made. */
  webhook?: string | undefined;
  /**
   * How often the task is retried after a lost worker, a lost sandbox, or a handler's error or timeout. The default
   * is 3.
   */
  maxRetries?: number | undefined;
  /** Whether a command is also retried after a non-zero exit, a timeout or a breached limit. The default is false. */
  retryOnFailure?: boolean | undefined;
  /** Any JSON object of up to 16Ki, which is shown and audited. By default it is empty. */
  metadata?: Record<string, unknown> | undefined;
};

export const name = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, 'must be 1 to 64 letters, digits, dots, dashes or underscores');

export const id = z
  .string()
  .min(1)
  .max(200)
  .refine((text) => !/[\p{Cc}\p{Cs}]/u.test(text), 'must hold no control characters')
  .refine((text) => text !== '.' && text !== '..', 'must be more than dots, which a URL cannot carry');

const argument = z
  .string()
  .refine((text) => !text.includes('\0'), 'must hold no NUL character')
  .refine(
    (text) => Buffer.byteLength(text) <= MAX_ARGUMENT_BYTES,
    'is over 127Ki; pass long text in "files"',
  );

/**
 * Makes a path relative to the workspace, with no leading `./` or trailing slash, which is the form that the
 * sandbox's init process expects.
 */
export const inWorkspace = (path: string) => path.replace(/^(\/workspace\/|\.\/)|\/$/g, '');

const workspacePath = z
  .string()
  .max(1024)
  .refine(
    (path) =>
      !/[\0\p{Cs}]/u.test(path) &&
      inWorkspace(path)
        .split('/')
        .every((part) => !['', '.', '..'].includes(part)),
    'must be a path inside the workspace, such as "src/main.py", with no ".." in it',
  );

const base64 = z
  .string()
  .transform((text) => text.replace(/\s/g, ''))
  .refine(
    (text) => text.length % 4 !== 1 && !/[^A-Za-z0-9+/]/.test(text.replace(/==?$/, '')),
    'is not base64',
  );

const CONTENT_ERROR = { error: 'must be text, or {"base64": "..."}' };
const file = z.union(
  [z.string(), z.strictObject({ base64, executable: z.boolean().optional() })],
  CONTENT_ERROR,
);

export const egress = z.union(
  [z.enum(['public', 'none']), z.strictObject({ allow: z.array(z.string().max(300)).max(256) })],
  { error: 'must be "public", "none" or {"allow": [hosts]}' },
);

const resources = z.strictObject({
  memory: size(8 * MiB, 4096 * GiB).optional(),
  cpus: cpus(z.number().min(0.01).max(1024)).optional(),
  pids: z.int().min(1).max(1_000_000).optional(),
  disk: size(64 * KiB, 4096 * GiB).optional(),
});

/** A value that JSON would drop or change is refused here, so that it is not lost on the way to the ledger. */
const json = z.unknown().superRefine((value, context) => {
  const issue = findNonJson(value);
  // `continue: false` skips the later checks, because they would stringify the bad value.
  if (issue) context.addIssue({ code: 'custom', ...issue, continue: false });
});

export const httpUrl = z.url({ protocol: /^https?$/, error: 'must be an http:// or https:// URL' }).max(2048);

export const specSchema = z
  .strictObject({
    id: id.optional().describe('The idempotency key within a tenant'),
    type: name,
    image: z.string().min(1).max(512).optional(),
    cmd: z
      .union([argument.min(1), z.array(argument).min(1).max(10_000)], {
        error: 'must be a string or a list of strings',
      })
      .optional()
      .describe('A string runs under sh -c'),
    payload: json.optional().describe('For a registered type: any JSON'),
    env: z.record(z.string().regex(/^[^=\0]{1,256}$/, 'is not a name for a variable'), argument).optional(),
    files: z.record(workspacePath, file).optional(),
    stdin: z.union([z.string(), z.strictObject({ base64 })], CONTENT_ERROR).optional(),
    outputs: z.array(workspacePath).max(64).optional().describe('Files to keep; *, ? and ** match'),
    resources: resources.optional(),
    egress: egress.optional(),
    isolation: z.enum(ISOLATIONS).optional().describe('The weakest isolation that will do'),
    timeout: duration(1, 24 * DAY).optional(),
    queue: name.default('default'),
    priority: z.int().min(-1000).max(1000).default(0).describe('Higher runs sooner'),
    delay: delay(0, 365 * DAY).optional(),
    after: z.array(id).max(100).optional().describe('Tasks that must complete first'),
    capabilities: z.array(name).max(16).optional().describe('What a worker must have, such as gpu'),
    lease: duration(SECOND, DAY).optional().describe('Stop it when it gets no heartbeat for this long'),
    webhook: httpUrl.optional().describe('Gets the task when it has ended'),
    maxRetries: z.int().min(0).max(1000).default(3),
    retryOnFailure: z.boolean().default(false),
    metadata: z
      .record(z.string(), json)
      .refine(
        (value) => Buffer.byteLength(JSON.stringify(value)) <= MAX_METADATA_BYTES,
        'is over 16Ki as JSON',
      )
      .optional(),
  })
  .superRefine(({ cmd, env, files }, context) => {
    const refuse = (path: string[], message: string) => context.addIssue({ code: 'custom', path, message });
    if ((cmd || env) && Buffer.byteLength(JSON.stringify([cmd, env])) > MAX_COMMAND_BYTES) {
      refuse(['cmd'], 'is over 1Mi together with "env"; pass long text in "files"');
    }
    const seen = new Map<string, string>();
    for (const path of Object.keys(files ?? {})) {
      const duplicate = seen.get(inWorkspace(path));
      if (duplicate) refuse(['files', path], `is the same file as ${quote(duplicate)}`);
      seen.set(inWorkspace(path), path);
    }
    if (seen.size > MAX_FILES) refuse(['files'], `must have at most ${MAX_FILES} files`);
  });

/** A spec that has been validated. Its durations are in milliseconds, and its sizes are in bytes. */
export type Spec = z.output<typeof specSchema>;
export type Resources = z.output<typeof resources>;

export function bytesOf(content: FileContent): Buffer {
  return typeof content === 'string' ? Buffer.from(content) : Buffer.from(content.base64, 'base64');
}
