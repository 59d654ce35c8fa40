/**
 * Wires up what is done with the audit log: sealing it, shipping it to sinks (a file, ClickHouse or Kafka),
 * deleting old events, and raising alerts.
 */
import { DESTINATIONS } from '../alerts/destinations.ts';
import { raiseAlerts } from '../alerts/raise.ts';
import { sendAlerts } from '../alerts/send.ts';
import { pruneAudit } from '../audit/loops/prune.ts';
import { sealAudit } from '../audit/loops/seal.ts';
import { shipAudit } from '../audit/loops/ship.ts';
import { Shipper } from '../audit/shipper.ts';
import { createAdmission } from '../images/reference.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Dependency } from '../monitoring/health/dependencies.ts';
import { mapIssuePaths } from '../primitives/errors.ts';
import { formatDuration, SECOND } from '../primitives/units.ts';
import { badSetting, type Config } from '../settings/config.ts';
import { sinksFor } from './sinks.ts';

export async function wireAudit(config: Config, ledger: Ledger, breakers: Breakers) {
  const { retention: ageMs, unshippedGrace: graceMs, sinkTimeout: timeoutMs } = config.audit;
  const rules = { ...config.alerts, isTrusted: trustedImageMatcher(config.alerts.trustedImages) };
  const guardFor = (name: string) => breakers.guard({ name, timeoutMs });
  const shippers = [...(await sinksFor(config))].map(
    ([name, sink]) => new Shipper(name, sink, ledger, guardFor),
  );
  const alertLoops = (Object.keys(DESTINATIONS) as (keyof typeof DESTINATIONS)[]).flatMap((kind) => {
    const url = config.alerts[kind];
    return url ? sendAlerts(DESTINATIONS[kind](url), guardFor(`alerts:${kind}`)) : [];
  });
  const retention = { ageMs, graceMs, readers: shippers.map(({ cursorName }) => cursorName) };
  return {
    shippers,
    leaderLoops: [
      sealAudit,
      ...shippers.map(shipAudit),
      pruneAudit(retention),
      raiseAlerts(rules),
      ...alertLoops,
    ],
    dependencies: shippers.map((shipper) => sinkCheck(shipper, timeoutMs)),
    close: () => Promise.allSettled(shippers.map((shipper) => shipper.close())),
  };
}

function sinkCheck(shipper: Shipper, maxDelayMs: number): Dependency {
  return {
    name: shipper.cursorName,
    criticality: 'optional',
    timeoutMs: 3 * SECOND,
    async check() {
      const { error, lag, behindMs } = await shipper.status();
      if (error) throw new Error(error);
      if (behindMs > maxDelayMs)
        throw new Error(`It is ${lag} events behind, and over ${formatDuration(maxDelayMs)}.`);
    },
  };
}

/** Returns a function that tells whether an image matches `alerts.trustedImages`. With no patterns, all images do. */
function trustedImageMatcher(patterns?: string[]): (image: string) => boolean {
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
    throw badSetting(mapIssuePaths(error, (path) => ['alerts', 'trustedImages', ...path.slice(2)]));
  }
}
