import type { Api } from '../api/api.ts';
import { ALL, quotaSchema } from '../api/audit-reports.ts';
import type { Principal } from '../api/keys.ts';
import { activityQuery, alertQuery, auditQuery, exportQuery, usageQuery } from '../api/queries.ts';
import { exportSealed, exportSome } from '../audit/export.ts';
import type { Shipper } from '../audit/shipper.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { invalid } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';

export interface AuditParts {
  ledger: Ledger;
  shippers: Shipper[];
  publicKey: string;
}

export function auditApi(
  by: Principal,
  { ledger, shippers, publicKey }: AuditParts,
): Pick<Api, 'audit' | 'auditLog' | 'usage' | 'activity' | 'alerts' | 'quotas'> {
  function scoped<Query extends { tenant?: string }>(query: Query, otherwise = by.tenant): Query {
    const { tenant = otherwise } = query;
    if (tenant === by.tenant || by.admin) return { ...query, tenant: tenant === ALL ? undefined : tenant };
    throw invalid(
      [{ path: ['tenant'], message: "only an admin key may name another than the key's own" }],
      'forbidden',
    );
  }

  async function* inBytes(pieces: AsyncIterable<string>) {
    for await (const piece of pieces) if (piece) yield Buffer.from(piece);
  }

  async function* sealedLines() {
    for await (const piece of exportSealed(ledger)) yield* piece.split('\n');
  }

  return {
    audit: async (query = {}) => ledger.audit.list(scoped(validate(auditQuery, query))),
    usage: async (query = {}) => ledger.usage.hourly(scoped(validate(usageQuery, query))),
    activity: async (query = {}) => ledger.usage.activity(scoped(validate(activityQuery, query))),
    alerts: async (query = {}) => ledger.alerts.list(scoped(validate(alertQuery, query))),
    auditLog: {
      export(query = {}) {
        const { format, ...filter } = scoped(validate(exportQuery, query), by.admin ? ALL : by.tenant);
        const isWhole = format === 'jsonl' && Object.values(filter).every((value) => value === undefined);
        return inBytes(isWhole ? exportSealed(ledger) : exportSome(ledger, filter, format));
      },
      async status() {
        await ledger.audit.seal().catch(() => {});
        const statuses = await Promise.all(shippers.map((shipper) => shipper.status()));
        const sinks = statuses.map(({ name, lag, error }) => ({ name, lag, error }));
        return { publicKey, checkpoint: (await ledger.audit.lastCheckpoint()) ?? null, sinks };
      },
      verify: async () => (await import('../audit/verify.ts')).verifyLog(sealedLines(), { publicKey }),
    },
    quotas: {
      set: async (quota) => ledger.usage.setQuota(by, validate(quotaSchema, quota)),
      list: async () => ({ items: await ledger.usage.quotas(), nextCursor: null }),
    },
  };
}
