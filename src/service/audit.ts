import type { Api } from '../api/api.ts';
import { ALL } from '../api/audit-reports.ts';
import type { Principal } from '../api/keys.ts';
import { auditQuery, exportQuery } from '../api/queries.ts';
import { checkIndex } from '../audit/check-index.ts';
import { exportFiltered, exportSealed } from '../audit/export.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { scopeToTenant } from './rights.ts';

export function auditEventsApi(by: Principal, { ledger }: ServiceParts): Api['audit'] {
  return async (query = {}) => ledger.audit.list(scopeToTenant(by, validate(auditQuery, query)));
}

export function auditLogApi(by: Principal, { ledger, shippers, publicKey }: ServiceParts): Api['auditLog'] {
  return {
    export(query = {}) {
      const defaultTenant = by.admin ? ALL : by.tenant;
      const { format, ...filter } = scopeToTenant(by, validate(exportQuery, query), defaultTenant);
      // Only the whole log in JSON Lines can be verified, so only that export includes the checkpoints, which are
      // the signed hashes that seal each block of events.
      const isWholeLog = format === 'jsonl' && Object.values(filter).every((value) => value === undefined);
      return toBuffers(isWholeLog ? exportSealed(ledger) : exportFiltered(ledger, filter, format));
    },
    /** Reports the latest checkpoint, and how far behind each sink (an external copy of the log) is. */
    async status() {
      // Sealing first brings the checkpoint up to date. If it fails, the previous checkpoint is reported.
      await ledger.audit.seal().catch(() => {});
      const statuses = await Promise.all(shippers.map((shipper) => shipper.status()));
      const sinks = statuses.map(({ name, lag, error }) => ({ name, lag, error }));
      return { publicKey, checkpoint: (await ledger.audit.lastCheckpoint()) ?? null, sinks };
    },
    async verify() {
      const { verifyLog } = await import('../audit/verify.ts');
      const verification = await verifyLog(toLines(exportSealed(ledger)), { publicKey });
      return verification.ok ? { ...verification, ...(await checkIndex(ledger)) } : verification;
    },
  };
}

async function* toBuffers(chunks: AsyncIterable<string>) {
  for await (const chunk of chunks) if (chunk) yield Buffer.from(chunk);
}

async function* toLines(chunks: AsyncIterable<string>) {
  for await (const chunk of chunks) yield* chunk.split('\n');
}
