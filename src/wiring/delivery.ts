/** Wires up how tasks reach the ledger and the workers: with Redis, or without. */

import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { expireLeases } from '../maintenance/expire-leases.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Dependency } from '../monitoring/health/dependencies.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { ledgerQueue } from '../queue/ledger-queue.ts';
import type { TaskQueue } from '../queue/queue.ts';
import type { Admission } from '../service/admission.ts';
import { type Config, readSettingFile } from '../settings/config.ts';
import type { Storage } from './storage.ts';

interface Delivery {
  queue: TaskQueue;
  leaderLoops: LeaderLoop[];
  dependencies: Dependency[];
  close(): void;
}

export async function wireDelivery(
  config: Config,
  { ledger, installation, breakers, admission }: Storage & { breakers: Breakers; admission: Admission },
): Promise<Delivery> {
  const { url, ca, timeout: timeoutMs } = config.redis;
  if (!url)
    return { queue: ledgerQueue(ledger), leaderLoops: [expireLeases()], dependencies: [], close() {} };

  const { IntakeList, RedisLink, Streams, StreamsQueue } = await import('../queue/redis/index.ts');
  const { refillStreams } = await import('../maintenance/refill-streams.ts');
  const { takeIntake } = await import('../maintenance/take-intake.ts');
  const address = { url, timeoutMs, ca: ca ? readSettingFile('COFFERDAM_REDIS_CA', ca) : undefined };
  const links: InstanceType<typeof RedisLink>[] = [];
  const linkFor = (name: string) => {
    const link = new RedisLink(name, address, (options) => breakers.guard(options));
    links.push(link);
    return link;
  };

  /**
   * Returns the loops that take in task specs from the intake list (a Redis list to which clients push them), if
   * there is one, and that end tasks whose clients have stopped sending heartbeats.
   */
  function intakeLoops(): LeaderLoop[] {
    const { list: name, tenant, types } = config.intake;
    if (!name) return [expireLeases()];
    // The list has its own connection and circuit breaker, because it can still be read from a Redis that is too
    // full to accept writes.
    const list = new IntakeList(linkFor('redis:intake'), name);
    const by = { id: `intake:${name}`, tenant, types, admin: false };
    return [
      takeIntake({ list, admission, by, maxBody: config.maxBody }),
      expireLeases({ tenant, checkHeartbeats: (ids) => list.checkHeartbeats(ids) }),
    ];
  }

  const link = linkFor('redis');
  await link.checkMode().catch((error) => {
    // Fail the start only if Redis is set up in a way that Cofferdam cannot use. If it is merely down, the health
    // check repeats this check later.
    if (!(error instanceof CofferdamError && error.code === 'invalid')) return;
    link.close();
    throw error;
  });
  const check = () => link.checkMode().then(() => queue.ping());
  const streams = new Streams(link, `cofferdam:${installation}`);
  const queue = new StreamsQueue(ledger, streams);
  return {
    queue,
    leaderLoops: [refillStreams(streams, Math.ceil(config.claimLease / 3)), ...intakeLoops()],
    dependencies: [{ name: 'redis', criticality: 'degraded', timeoutMs: timeoutMs + SECOND, check }],
    close() {
      for (const link of links) link.close();
    },
  };
}
