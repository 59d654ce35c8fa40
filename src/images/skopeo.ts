/** Runs skopeo, a command-line client for image registries, in a sandbox to resolve and download images. */
import { createHash } from 'node:crypto';
import { parsePort, splitPort } from '../egress/host.ts';
import type { EgressRecord } from '../egress/proxy/audit.ts';
import type { EgressProxy } from '../egress/proxy/proxy.ts';
import { certificatesFor, readCredentials } from './credentials.ts';
import { badImageError, explainSkopeoFailure, printable } from './failure.ts';
import { type StagingArea, withinQuota } from './quota.ts';
import type { ImageReference } from './reference.ts';
import { canRelay, findMissedLoopback, type LoopbackRelays, startRelays } from './relay.ts';
import { type ImageTools, inToolSandbox, type ToolResult, type ToolSandbox } from './tool-sandbox.ts';

/** A download is an OCI layout in this subfolder of its staging folder, and is tagged `image` there. */
export const LAYOUT_DIR = 'layout';
export const LAYOUT_IMAGE = `${LAYOUT_DIR}:image`;
const MAX_LOOPBACK_RELAYS = 4;
const MAX_PROGRESS_LINES = 500;
const FIRST_UNPRIVILEGED_PORT = 1024;

export interface PullContext {
  imageTools: ImageTools;
  proxy: EgressProxy;
  tenant: string;
  authFile?: string;
  isInsecure: boolean;
  onProgress(line: string): void;
  onAudit(record: EgressRecord): void;
}

type SkopeoCall = (sandbox: ToolSandbox, env: Record<string, string>) => Promise<ToolResult>;

/** Returns the digest of the manifest, or of the list of manifests, that the registry has under this name. */
export async function resolveDigest(
  pull: PullContext,
  reference: ImageReference,
  signal: AbortSignal,
): Promise<string> {
  const argv = ['skopeo', 'inspect', '--raw', ...accessFlags(pull, '--'), `docker://${reference.text}`];
  const manifest = await runSkopeo(pull, reference, signal, ({ run }, env) => run(argv, { env }));
  if (!isManifest(manifest)) throw badImageError('the registry gave no Docker (schema 2) or OCI manifest');
  const digest = `sha256:${createHash('sha256').update(manifest).digest('hex')}`;
  if (reference.version.startsWith('@') && reference.version !== `@${digest}`)
    throw badImageError('the registry gave a manifest with another digest');
  return digest;
}

export async function download(
  pull: PullContext,
  reference: ImageReference,
  staging: StagingArea,
  signal: AbortSignal,
): Promise<void> {
  // Store the layers as gzip, because older versions of umoci, which unpacks them, read no other compression.
  const options = ['--insecure-policy', '--remove-signatures', '--dest-compress-format=gzip'];
  const argv = [
    'skopeo',
    'copy',
    ...options,
    ...accessFlags(pull, '--src-'),
    `docker://${reference.text}`,
    `oci:${LAYOUT_IMAGE}`,
  ];
  let lines = 0;
  const onOutput = (bytes: Buffer) => {
    for (const [line] of bytes.toString().matchAll(/^Copying blob .{1,19}/gm)) {
      if (lines++ < MAX_PROGRESS_LINES)
        pull.onProgress(printable(line).replace('Copying blob', 'Downloading layer'));
    }
  };
  const call: SkopeoCall = (sandbox, env) =>
    withinQuota(sandbox, staging, () => sandbox.run(argv, { env, onOutput }));
  await runSkopeo(pull, reference, signal, call, staging.folder);
}

function accessFlags({ isInsecure }: PullContext, prefix: string): string[] {
  return ['authfile=/auth.json', 'cert-dir=/certs', `tls-verify=${!isInsecure}`].map((flag) => prefix + flag);
}

/**
 * Runs skopeo and returns its output. If the registry redirects to a loopback port, skopeo dials it without the
 * proxy and fails. It is then run again, with that port relayed to the proxy.
 */
async function runSkopeo(
  pull: PullContext,
  { registry }: ImageReference,
  signal: AbortSignal,
  call: SkopeoCall,
  folder?: string,
): Promise<Buffer> {
  const credentials = readCredentials(pull.authFile);
  const files: Record<string, string> = { '/auth.json': credentials.json };
  for (const [name, text] of Object.entries(certificatesFor(registry))) files[`/certs/${name}`] = text;
  const [host, port = '443'] = splitPort(registry);
  const loopbackRelays: LoopbackRelays = new Map(canRelay(host) ? [[parsePort(port) ?? 443, host]] : []);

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
    const hasLowPort = [...loopbackRelays.keys()].some((port) => port < FIRST_UNPRIVILEGED_PORT);
    const capability = hasLowPort ? 'CAP_NET_BIND_SERVICE' : undefined;
    const { exitCode, stdout, stderr } = await inToolSandbox(
      pull.imageTools,
      { folder, files, capability },
      signal,
      async (sandbox) => call(sandbox, await startRelays(sandbox.init, session, loopbackRelays)),
    ).finally(session.close);
    if (exitCode === 0) return stdout;

    const errorOutput = credentials.redact(stderr);
    const unrelayed = findMissedLoopback(errorOutput);
    if (!unrelayed || loopbackRelays.has(unrelayed.port)) throw explainSkopeoFailure(errorOutput, records);
    if (!canRelay(unrelayed.host) || !unrelayed.port || loopbackRelays.size >= MAX_LOOPBACK_RELAYS) {
      throw badImageError(
        `${unrelayed.host}:${unrelayed.port} is refused: of loopback, a pull can reach only 127.0.0.1`,
      );
    }
    loopbackRelays.set(unrelayed.port, unrelayed.host);
  }
}

function isManifest(bytes: Buffer): boolean {
  try {
    return JSON.parse(bytes.toString()).schemaVersion === 2;
  } catch {
    return false;
  }
}
