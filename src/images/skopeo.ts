/** All that talks to a registry. */
import { createHash } from 'node:crypto';
import { parsePort, splitPort } from '../egress/host.ts';
import type { EgressRecord } from '../egress/proxy/audit.ts';
import type { EgressProxy } from '../egress/proxy/proxy.ts';
import { certificatesFor, readCredentials } from './credentials.ts';
import { badImage, explainSkopeo, printable } from './failure.ts';
import { type Staging, withinQuota } from './quota.ts';
import type { Reference } from './reference.ts';
import { canRelay, type Detours, missedDetour, relay } from './relay.ts';
import { type ImageTools, inToolSandbox, type ToolResult, type ToolSandbox } from './tool-sandbox.ts';

/** Where a download lies in its staging folder: an OCI layout, and the image's tag in it. */
export const LAYOUT = 'layout';
export const IMAGE = `${LAYOUT}:image`;
const MAX_DETOURS = 4;
const MAX_PROGRESS_LINES = 500;
const FIRST_UNPRIVILEGED_PORT = 1024;

export interface Pull {
  kit: ImageTools;
  proxy: EgressProxy;
  tenant: string;
  authFile?: string;
  isInsecure: boolean;
  onProgress(line: string): void;
  onAudit(record: EgressRecord): void;
}

type Errand = (toolbox: ToolSandbox, env: Record<string, string>) => Promise<ToolResult>;

/** The digest of the manifest, or of the list of manifests, that the registry has under this name. */
export async function resolveDigest(pull: Pull, reference: Reference, signal: AbortSignal): Promise<string> {
  const argv = ['skopeo', 'inspect', '--raw', ...access(pull, '--'), `docker://${reference.text}`];
  const manifest = await send(pull, reference, signal, ({ run }, env) => run(argv, { env }));
  if (!isManifest(manifest)) throw badImage('the registry gave no Docker (schema 2) or OCI manifest');
  const digest = `sha256:${createHash('sha256').update(manifest).digest('hex')}`;
  if (reference.version.startsWith('@') && reference.version !== `@${digest}`)
    throw badImage('the registry gave a manifest with another digest');
  return digest;
}

export async function download(
  pull: Pull,
  reference: Reference,
  staging: Staging,
  signal: AbortSignal,
): Promise<void> {
  // Older versions of umoci read no other compression.
  const options = ['--insecure-policy', '--remove-signatures', '--dest-compress-format=gzip'];
  const argv = [
    'skopeo',
    'copy',
    ...options,
    ...access(pull, '--src-'),
    `docker://${reference.text}`,
    `oci:${IMAGE}`,
  ];
  let lines = 0;
  const onOutput = (bytes: Buffer) => {
    for (const [line] of bytes.toString().matchAll(/^Copying blob .{1,19}/gm)) {
      if (lines++ < MAX_PROGRESS_LINES)
        pull.onProgress(printable(line).replace('Copying blob', 'Downloading layer'));
    }
  };
  const errand: Errand = (toolbox, env) =>
    withinQuota(toolbox, staging, () => toolbox.run(argv, { env, onOutput }));
  await send(pull, reference, signal, errand, staging.folder);
}

function access({ isInsecure }: Pull, prefix: string): string[] {
  return ['authfile=/auth.json', 'cert-dir=/certs', `tls-verify=${!isInsecure}`].map((flag) => prefix + flag);
}

/** Runs skopeo, and gives its output. A redirect to loopback shows only as a failure, so then it runs again. */
async function send(
  pull: Pull,
  { registry }: Reference,
  signal: AbortSignal,
  errand: Errand,
  folder?: string,
): Promise<Buffer> {
  const credentials = readCredentials(pull.authFile);
  const files: Record<string, string> = { '/auth.json': credentials.json };
  for (const [name, text] of Object.entries(certificatesFor(registry))) files[`/certs/${name}`] = text;
  const [host, port = '443'] = splitPort(registry);
  const detours: Detours = new Map(canRelay(host) ? [[parsePort(port) ?? 443, host]] : []);

  for (;;) {
    const records: EgressRecord[] = [];
    const session = pull.proxy.session({
      tenant: pull.tenant,
      egress: 'public',
      onAudit(record) {
        records.push(record);
        pull.onAudit(record);
      },
    });
    const hasLowPort = [...detours.keys()].some((port) => port < FIRST_UNPRIVILEGED_PORT);
    const capability = hasLowPort ? 'CAP_NET_BIND_SERVICE' : undefined;
    const { exitCode, stdout, stderr } = await inToolSandbox(
      pull.kit,
      { folder, files, capability },
      signal,
      async (toolbox) => errand(toolbox, await relay(toolbox.init, session, detours)),
    ).finally(session.close);
    if (exitCode === 0) return stdout;

    const complaint = credentials.redact(stderr);
    const missed = missedDetour(complaint);
    if (!missed || detours.has(missed.port)) throw explainSkopeo(complaint, records);
    if (!canRelay(missed.host) || !missed.port || detours.size >= MAX_DETOURS) {
      throw badImage(
        `${missed.host}:${missed.port} is refused: of loopback, a pull can reach only 127.0.0.1`,
      );
    }
    detours.set(missed.port, missed.host);
  }
}

function isManifest(bytes: Buffer): boolean {
  try {
    return JSON.parse(bytes.toString()).schemaVersion === 2;
  } catch {
    return false;
  }
}
