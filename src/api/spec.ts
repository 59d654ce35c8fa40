import * as z from 'zod';
import { quote } from '../primitives/errors.ts';
import { findNonJson } from '../primitives/json-value.ts';
import { cpus, delay, duration, size } from '../primitives/scalars.ts';
import { DAY, GiB, KiB, MiB, SECOND } from '../primitives/units.ts';

/** From weakest to strongest. */
export const ISOLATIONS = ['process', 'container', 'gvisor', 'microvm'] as const;
export type Isolation = (typeof ISOLATIONS)[number];

export const isAtLeast = (level: Isolation, minimum: Isolation) =>
  ISOLATIONS.indexOf(level) >= ISOLATIONS.indexOf(minimum);

export { MAX_BATCH } from '../primitives/input-limits.ts';
export const MAX_FILES = 1000;
const MAX_METADATA = 16 * KiB;
/** Linux takes no longer argument or variable. */
const MAX_WORD = 128 * KiB - 512;
const MAX_COMMAND = MiB;

export const name = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, 'must be 1 to 64 letters, digits, dots, dashes or underscores');

export const id = z
  .string()
  .min(1)
  .max(200)
  .refine((text) => !/[\p{Cc}\p{Cs}]/u.test(text), 'must hold no control characters')
  .refine((text) => text !== '.' && text !== '..', 'must be more than dots, which a URL cannot carry');

const word = z
  .string()
  .refine((text) => !text.includes('\0'), 'must hold no NUL character')
  .refine((text) => Buffer.byteLength(text) <= MAX_WORD, 'is over 127Ki; pass long text in "files"');

/** A path in its one plain form, as the init takes it. */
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

const CONTENT = { error: 'must be text, or {"base64": "..."}' };
const file = z.union([z.string(), z.strictObject({ base64, executable: z.boolean().optional() })], CONTENT);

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

/** What JSON would drop or change is refused here, rather than lost on the way to the ledger. */
const json = z.unknown().superRefine((value, context) => {
  const issue = findNonJson(value);
  // Later checks are skipped, because they stringify the value.
  if (issue) context.addIssue({ code: 'custom', ...issue, continue: false });
});

export const httpUrl = z.url({ protocol: /^https?$/, error: 'must be an http:// or https:// URL' }).max(2048);

export const specSchema = z
  .strictObject({
    id: id.optional().describe('The idempotency key within a tenant'),
    type: name,
    image: z.string().min(1).max(512).optional(),
    cmd: z
      .union([word.min(1), z.array(word).min(1).max(10_000)], {
        error: 'must be a string or a list of strings',
      })
      .optional()
      .describe('A string runs under sh -c'),
    payload: json.optional().describe('For a registered type: any JSON'),
    env: z.record(z.string().regex(/^[^=\0]{1,256}$/, 'is not a name for a variable'), word).optional(),
    files: z.record(workspacePath, file).optional(),
    stdin: z.union([z.string(), z.strictObject({ base64 })], CONTENT).optional(),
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
      .refine((value) => Buffer.byteLength(JSON.stringify(value)) <= MAX_METADATA, 'is over 16Ki as JSON')
      .optional(),
  })
  .superRefine(({ cmd, env, files }, context) => {
    const refuse = (path: string[], message: string) => context.addIssue({ code: 'custom', path, message });
    if ((cmd || env) && Buffer.byteLength(JSON.stringify([cmd, env])) > MAX_COMMAND) {
      refuse(['cmd'], 'is over 1Mi together with "env"; pass long text in "files"');
    }
    const seen = new Map<string, string>();
    for (const path of Object.keys(files ?? {})) {
      const twin = seen.get(inWorkspace(path));
      if (twin) refuse(['files', path], `is the same file as ${quote(twin)}`);
      seen.set(inWorkspace(path), path);
    }
    if (seen.size > MAX_FILES) refuse(['files'], `must have at most ${MAX_FILES} files`);
  });

/** A task as its user writes it. */
export type TaskSpec = z.input<typeof specSchema>;
/** A valid spec: durations are milliseconds, and sizes are bytes. */
export type Spec = z.output<typeof specSchema>;
export type Resources = z.output<typeof resources>;
export type Egress = z.output<typeof egress>;
export type Content = z.output<typeof file>;

export function bytesOf(content: Content): Buffer {
  return typeof content === 'string' ? Buffer.from(content) : Buffer.from(content.base64, 'base64');
}
