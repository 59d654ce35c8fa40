import { hash } from 'node:crypto';
import { bytesOf, type Content, type Spec } from './spec.ts';
import type { Snapshot } from './task.ts';

export function fingerprint(bytes: Buffer): { size: number; sha256: string } {
  return { sha256: hash('sha256', bytes), size: bytes.length };
}

const fingerprintOf = (content: Content) => fingerprint(bytesOf(content));

/** What may be shown and audited of a spec. Fields are listed one by one, so a new one is secret by default. */
export function snapshotOf(spec: Spec): Snapshot {
  return {
    after: spec.after,
    capabilities: spec.capabilities,
    cmd: spec.cmd,
    egress: spec.egress,
    env: spec.env && Object.keys(spec.env),
    files: spec.files && Object.entries(spec.files).map(([path, file]) => ({ path, ...fingerprintOf(file) })),
    image: spec.image,
    isolation: spec.isolation,
    leaseMs: spec.lease,
    maxRetries: spec.maxRetries,
    outputs: spec.outputs,
    payload: spec.payload === undefined ? undefined : fingerprintOf(JSON.stringify(spec.payload)),
    resources: spec.resources,
    retryOnFailure: spec.retryOnFailure,
    stdin: spec.stdin === undefined ? undefined : fingerprintOf(spec.stdin),
    timeoutMs: spec.timeout,
    // The rest of such a URL is often its secret.
    webhook: spec.webhook && new URL(spec.webhook).origin,
  };
}
