import { exportSealed, exportSome } from '../../audit/export.ts';
import type { Shipper } from '../../audit/shipper.ts';
import type { Ledger } from '../../ledger/ledger.ts';
import type { Api } from '../../tasks/api.ts';
import { invalid } from '../../tasks/errors.ts';
import type { Principal } from '../../tasks/keys.ts';
import { ALL, quotaSchema } from '../../tasks/oversight.ts';
import { activityQuery, alertQuery, auditQuery, exportQuery, usageQuery } from '../../tasks/queries.ts';
import { validate } from '../../tasks/validate.ts';

export interface OversightParts {
  ledger: Ledger;
  shippers: Shipper[];
  publicKey: string;
}

export function oversightApi(
  by: Principal,
  { ledger, shippers, publicKey }: OversightParts,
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
    audit: async (query = {}) => ledger.audit(scoped(validate(auditQuery, query))),
    usage: async (query = {}) => ledger.usage(scoped(validate(usageQuery, query))),
    activity: async (query = {}) => ledger.activity(scoped(validate(activityQuery, query))),
    alerts: async (query = {}) => ledger.alerts(scoped(validate(alertQuery, query))),
    auditLog: {
      export(query = {}) {
        const { format, ...filter } = scoped(validate(exportQuery, query), by.admin ? ALL : by.tenant);
        const isWhole = format === 'jsonl' && Object.values(filter).every((value) => value === undefined);
        return inBytes(isWhole ? exportSealed(ledger) : exportSome(ledger, filter, format));
      },
      async status() {
        await ledger.seal().catch(() => {});
        const statuses = await Promise.all(shippers.map((shipper) => shipper.status()));
        const sinks = statuses.map(({ name, lag, error }) => ({ name, lag, error }));
        return { publicKey, checkpoint: (await ledger.lastCheckpoint()) ?? null, sinks };
      },
      verify: async () => (await import('../../audit/verify.ts')).verifyLog(sealedLines(), { publicKey }),
    },
    quotas: {
      set: async (quota) => ledger.setQuota(by, validate(quotaSchema, quota)),
      list: async () => ({ items: await ledger.quotas(), nextCursor: null }),
    },
  };
}
