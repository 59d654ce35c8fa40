/** Wires up what is done with the audit log: sealing, shipping, retention and alerts. */
import { DESTINATIONS } from '../audit/alerts/destinations.ts';
import { Shipper } from '../audit/shipper.ts';
import { badSetting, type Config } from '../config.ts';
import type { Breakers } from '../engine/breakers.ts';
import { pruneAudit } from '../engine/duties/prune-audit.ts';
import { raiseAlerts } from '../engine/duties/raise-alerts.ts';
import { sealAudit } from '../engine/duties/seal-audit.ts';
import { sendAlerts } from '../engine/duties/send-alerts.ts';
import { shipAudit } from '../engine/duties/ship-audit.ts';
import type { Dependency } from '../engine/health/dependencies.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { createAdmission } from '../runtimes/images/reference.ts';
import { movedIssues } from '../tasks/errors.ts';
import { formatDuration, SECOND } from '../tasks/units.ts';
import { sinksFor } from './sinks.ts';

export async function wireOversight(config: Config, ledger: Ledger, breakers: Breakers) {
  const { retention: ageMs, unshippedGrace: graceMs, sinkTimeout: timeoutMs } = config.audit;
  const rules = { ...config.alerts, isTrusted: trustOf(config.alerts.trustedImages) };
  const guardFor = (name: string) => breakers.guard({ name, timeoutMs });
  const shippers = [...(await sinksFor(config))].map(
    ([name, sink]) => new Shipper(name, sink, ledger, guardFor),
  );
  const senders = (Object.keys(DESTINATIONS) as (keyof typeof DESTINATIONS)[]).flatMap((kind) => {
    const url = config.alerts[kind];
    return url ? sendAlerts(DESTINATIONS[kind](url), guardFor(`alerts:${kind}`)) : [];
  });
  const retention = { ageMs, graceMs, readers: shippers.map(({ reader }) => reader) };
  return {
    shippers,
    duties: [sealAudit, ...shippers.map(shipAudit), pruneAudit(retention), raiseAlerts(rules), ...senders],
    dependencies: shippers.map((shipper) => sinkCheck(shipper, timeoutMs)),
    close: () => Promise.allSettled(shippers.map((shipper) => shipper.close())),
  };
}

function sinkCheck(shipper: Shipper, lateMs: number): Dependency {
  return {
    name: shipper.reader,
    criticality: 'optional',
    timeoutMs: 3 * SECOND,
    async check() {
      const { error, lag, behindMs } = await shipper.status();
      if (error) throw new Error(error);
      if (behindMs > lateMs)
        throw new Error(`It is ${lag} events behind, and over ${formatDuration(lateMs)}.`);
    },
  };
}

function trustOf(patterns?: string[]): (image: string) => boolean {
  try {
    const admit = createAdmission(patterns);
    return (image) => {
      try {
        return Boolean(!patterns || admit(image));
      } catch {
        return false;
      }
    };
  } catch (error) {
    throw badSetting(movedIssues(error, (path) => ['alerts', 'trustedImages', ...path.slice(2)]));
  }
}
