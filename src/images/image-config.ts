/** Reads the configuration of a downloaded image. The image's author chose every byte, so all of it is checked. */
import { posix } from 'node:path';
import * as z from 'zod';
import { quote } from '../primitives/errors.ts';
import { formatSize, KiB, MiB } from '../primitives/units.ts';
import type { Init } from '../runtimes/shared/init/init.ts';
import { badImageError } from './failure.ts';
import { DIGEST } from './reference.ts';
import { LAYOUT_DIR } from './skopeo.ts';

export const MAX_DOCUMENT_BYTES = 4 * MiB;
const MAX_CONFIG_BYTES = 128 * KiB;
/** Images name architectures as Go does. These are the names that differ from Node's. */
const GO_ARCHITECTURES: Record<string, string> = { x64: 'amd64', ia32: '386', ppc64: 'ppc64le' };
export const ARCHITECTURE = GO_ARCHITECTURES[process.arch] ?? process.arch;

export interface ImageConfig {
  entrypoint: string[];
  cmd: string[];
  env: Record<string, string>;
  /** The path is absolute. It is undefined if the image names none. */
  workingDir?: string;
}

export const descriptor = z.object({ digest: z.string().regex(DIGEST) });
const nulFreeString = z.string().refine((text) => !text.includes('\0'), 'holds a NUL');
const optionalStrings = z.array(nulFreeString).nullish();
const INDEX = z.object({ manifests: z.tuple([descriptor]) });
export const MANIFEST = z.object({ config: descriptor });
export const CONFIG = z.object({
  os: z.string(),
  architecture: z.string(),
  config: z
    .object({
      Entrypoint: optionalStrings,
      Cmd: optionalStrings,
      Env: optionalStrings,
      WorkingDir: nulFreeString.nullish(),
    })
    .nullish(),
});

/** Reads the downloaded files through the init, the program that serves the server's requests inside the box. */
export async function readConfig(init: Init): Promise<ImageConfig> {
  const blobPath = ({ digest }: { digest: string }) => `${LAYOUT_DIR}/blobs/${digest.replace(':', '/')}`;
  const index = await readDocument(init, 'index', `${LAYOUT_DIR}/index.json`, INDEX);
  const manifest = await readDocument(init, 'manifest', blobPath(index.manifests[0]), MANIFEST);
  const { os, architecture, config } = await readDocument(init, 'config', blobPath(manifest.config), CONFIG);
  if (os !== 'linux' || architecture !== ARCHITECTURE) {
    throw badImageError(
      `it is for ${quote(`${os}/${architecture}`)}, and this machine is linux/${ARCHITECTURE}`,
    );
  }
  return configOf(config);
}

export function configOf(config: z.output<typeof CONFIG>['config']): ImageConfig {
  if (Buffer.byteLength(JSON.stringify(config ?? {})) > MAX_CONFIG_BYTES) {
    throw badImageError(
      `its entrypoint, command and environment are longer than ${formatSize(MAX_CONFIG_BYTES)}`,
    );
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

async function readDocument<T>(
  init: Init,
  documentName: string,
  path: string,
  schema: z.ZodType<T>,
): Promise<T> {
  const bytes = await init.readFile(path, MAX_DOCUMENT_BYTES);
  if (!bytes) throw badImageError(`its ${documentName} is longer than ${formatSize(MAX_DOCUMENT_BYTES)}`);
  return parseDocument(documentName, bytes, schema);
}

export function parseDocument<T>(documentName: string, bytes: Buffer | string, schema: z.ZodType<T>): T {
  const { data, error } = schema.safeParse(parseJson(bytes));
  if (!error) return data;
  const [issue] = error.issues;
  throw badImageError(
    `its ${documentName} is malformed (${issue?.path.join('.') || 'the whole'}: ${issue?.message})`,
  );
}

function parseJson(bytes: Buffer | string): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}
