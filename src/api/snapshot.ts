import { hash } from 'node:crypto';
import { bytesOf, type FileContent, type Spec } from './spec.ts';
import type { Digest, SpecSnapshot } from './task.ts';

export function fingerprint(bytes: Buffer): Digest {
  return { sha256: hash('sha256', bytes), size: bytes.length };
}

const fingerprintOf = (content: FileContent) => fingerprint(bytesOf(content));

/**
 * Returns the part of a spec that may be shown and audited. The fields are listed one by one, so that a new field
 * stays secret until it is added here.
 */
export function snapshotOf(spec: Spec): SpecSnapshot {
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
    // The path and the query of a webhook's URL often hold a secret.
    webhook: spec.webhook && new URL(spec.webhook).origin,
  };
}
