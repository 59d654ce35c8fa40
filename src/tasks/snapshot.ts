import { hash } from 'node:crypto';
import { bytesOf, type Content, type Spec } from './spec.ts';
import type { Snapshot } from './task.ts';

export function fingerprint(bytes: Buffer): { size: number; sha256: string } {
  return { size: bytes.length, sha256: hash('sha256', bytes) };
}

const fingerprintOf = (content: Content) => fingerprint(bytesOf(content));

/** What may be shown and audited of a spec. Fields are listed one by one, so a new one is secret by default. */
export function snapshotOf(spec: Spec): Snapshot {
  return {
    image: spec.image,
    cmd: spec.cmd,
    env: spec.env && Object.keys(spec.env),
    files: spec.files && Object.entries(spec.files).map(([path, file]) => ({ path, ...fingerprintOf(file) })),
    stdin: spec.stdin === undefined ? undefined : fingerprintOf(spec.stdin),
    outputs: spec.outputs,
    resources: spec.resources,
    egress: spec.egress,
    isolation: spec.isolation,
    timeoutMs: spec.timeout,
    payload: spec.payload === undefined ? undefined : fingerprintOf(JSON.stringify(spec.payload)),
    after: spec.after,
    capabilities: spec.capabilities,
    leaseMs: spec.lease,
    // The rest of such a URL is often its secret.
    webhook: spec.webhook && new URL(spec.webhook).origin,
    maxRetries: spec.maxRetries,
    retryOnFailure: spec.retryOnFailure,
  };
}
