import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Config, loadConfig, type Settings } from './config.ts';
import { ledgerPath, makeDataDir, readOrCreate, secretPath } from './data-dir.ts';
import { Admission } from './engine/api/admission.ts';
import { Follower } from './engine/api/follow.ts';
import { apiFor } from './engine/api/index.ts';
import { type Logger, SILENT } from './engine/logger.ts';
import { workloadProcessor } from './engine/processors/workload.ts';
import { Vault } from './engine/vault.ts';
import { Worker } from './engine/worker.ts';
import type { Ledger } from './ledger/ledger.ts';
import { openSqliteLedger } from './ledger/sqlite/index.ts';
import { localMachine } from './machine.ts';
import type { Api } from './tasks/api.ts';
import { CofferdamError } from './tasks/errors.ts';
import { LOCAL, type Principal } from './tasks/keys.ts';

export interface ControlPlaneOptions extends Settings {
  /** Whether to run tasks from the start (true). Otherwise it only reads and queues them, until `start`. */
  worker?: boolean;
  logger?: Logger;
}

/** Acts as an admin of the `default` tenant. */
export interface ControlPlane extends Api, AsyncDisposable {
  start(): void;
  /** Lets running tasks finish for up to `drainTimeout`, hands the rest back, and closes the ledger. */
  close(): Promise<void>;
}

/** A whole control plane inside this process. Options go over the `COFFERDAM_` variables. */
export async function createControlPlane(options: ControlPlaneOptions = {}): Promise<ControlPlane> {
  const { worker = true, logger, ...given } = options;
  const system = await assemble(await loadConfig({ given }), logger);
  if (worker) system.start();
  return {
    ...system.api(LOCAL),
    start: system.start,
    close: system.close,
    [Symbol.asyncDispose]: system.close,
  };
}

export type System = Awaited<ReturnType<typeof assemble>>;

/** The one place that picks the implementations and wires them together. */
export async function assemble(config: Config, log: Logger = SILENT) {
  const machine = localMachine(config);
  const { ledger, vault } = await openStorage(config);
  const trusted = workloadProcessor(machine, { ...config, isTrusted: true, minIsolation: 'process' });
  const untrusted = workloadProcessor(machine, { ...config, isTrusted: false });
  const types = new Map([
    ['trusted', { processor: trusted, slots: config.trustedPoolSize }],
    ['untrusted', { processor: untrusted, slots: config.untrustedPoolSize }],
  ]);
  const worker = new Worker({ ledger, vault, types, claimLease: config.claimLease, log });
  const admission = new Admission({ ledger, vault, types, maxQueued: config.maxQueued });
  const follower = new Follower(ledger);
  const tidied = Promise.all(machine.runtimes.map((runtime) => runtime.tidy())).catch((error) =>
    log.warn({ err: error }, 'could not remove what an earlier process left'),
  );

  /** Ends all work and all waits, and leaves the ledger open for the last answers. */
  async function drain(ms = config.drainTimeout): Promise<void> {
    await Promise.all([worker.drain(ms), tidied]);
    follower.close();
    await nextTurn();
  }

  return {
    ledger,
    machine,
    worker,
    admission,
    drain,
    api: (by: Principal) => apiFor(by, { ledger, admission, follower }),
    start: () => worker.start(),
    close: () => drain().then(() => ledger.close()),
  };
}

export async function openStorage({ dataDir, secret }: Config): Promise<{ ledger: Ledger; vault: Vault }> {
  makeDataDir(dataDir);
  const ledger = await openSqliteLedger(ledgerPath(dataDir));
  try {
    const vault = new Vault(
      secret ?? readOrCreate(secretPath(dataDir), () => randomBytes(32).toString('hex')),
    );
    if ((await ledger.remember('secret', vault.fingerprint)) === vault.fingerprint) return { ledger, vault };
    throw new CofferdamError(
      'invalid',
      `${secret ? 'COFFERDAM_SECRET' : secretPath(dataDir)} is not the secret that this ledger was made with. ` +
        'Set COFFERDAM_SECRET to that one, or restore its file.',
    );
  } catch (error) {
    await ledger.close();
    throw error;
  }
}
