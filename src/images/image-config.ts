/** What a downloaded image says of itself. Its author chose every byte. */
import { posix } from 'node:path';
import * as z from 'zod';
import { quote } from '../primitives/errors.ts';
import { formatSize, KiB, MiB } from '../primitives/units.ts';
import type { Init } from '../runtimes/shared/init/init.ts';
import { badImage } from './failure.ts';
import { DIGEST } from './reference.ts';
import { LAYOUT } from './skopeo.ts';

export const MAX_DOCUMENT = 4 * MiB;
const MAX_KEPT = 128 * KiB;
const GO_NAMES: Record<string, string> = { x64: 'amd64', ia32: '386', ppc64: 'ppc64le' };
export const ARCHITECTURE = GO_NAMES[process.arch] ?? process.arch;

export interface ImageConfig {
  entrypoint: string[];
  cmd: string[];
  env: Record<string, string>;
  /** Absolute, if the image names one. */
  workingDir?: string;
}

export const descriptor = z.object({ digest: z.string().regex(DIGEST) });
const word = z.string().refine((text) => !text.includes('\0'), 'holds a NUL');
const words = z.array(word).nullish();
const INDEX = z.object({ manifests: z.tuple([descriptor]) });
export const MANIFEST = z.object({ config: descriptor });
export const CONFIG = z.object({
  os: z.string(),
  architecture: z.string(),
  config: z.object({ Entrypoint: words, Cmd: words, Env: words, WorkingDir: word.nullish() }).nullish(),
});

export async function readConfig(init: Init): Promise<ImageConfig> {
  const blob = ({ digest }: { digest: string }) => `${LAYOUT}/blobs/${digest.replace(':', '/')}`;
  const index = await read(init, 'index', `${LAYOUT}/index.json`, INDEX);
  const manifest = await read(init, 'manifest', blob(index.manifests[0]), MANIFEST);
  const { os, architecture, config } = await read(init, 'config', blob(manifest.config), CONFIG);
  if (os !== 'linux' || architecture !== ARCHITECTURE) {
    throw badImage(`it is for ${quote(`${os}/${architecture}`)}, and this machine is linux/${ARCHITECTURE}`);
  }
  return configOf(config);
}

export function configOf(config: z.output<typeof CONFIG>['config']): ImageConfig {
  if (Buffer.byteLength(JSON.stringify(config ?? {})) > MAX_KEPT) {
    throw badImage(`its entrypoint, command and environment are longer than ${formatSize(MAX_KEPT)}`);
  }
  const variables = (config?.Env ?? []).flatMap((entry) => {
    const at = entry.indexOf('=');
    return at > 0 ? [[entry.slice(0, at), entry.slice(at + 1)]] : [];
  });
  return {
    entrypoint: config?.Entrypoint ?? [],
    cmd: config?.Cmd ?? [],
    env: Object.fromEntries(variables),
    workingDir: config?.WorkingDir ? posix.resolve('/', config.WorkingDir) : undefined,
  };
}

async function read<T>(init: Init, what: string, path: string, schema: z.ZodType<T>): Promise<T> {
  const bytes = await init.readFile(path, MAX_DOCUMENT);
  if (!bytes) throw badImage(`its ${what} is longer than ${formatSize(MAX_DOCUMENT)}`);
  return parseDocument(what, bytes, schema);
}

export function parseDocument<T>(what: string, bytes: Buffer | string, schema: z.ZodType<T>): T {
  const { data, error } = schema.safeParse(parseJson(bytes));
  if (!error) return data;
  const [issue] = error.issues;
  throw badImage(`its ${what} is malformed (${issue?.path.join('.') || 'the whole'}: ${issue?.message})`);
}

function parseJson(bytes: Buffer | string): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}
