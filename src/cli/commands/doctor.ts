import { randomBytes } from 'node:crypto';
import { messageOf, quote } from '../../primitives/errors.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import type { LocalHost } from '../../runtimes/shared/local/host.ts';
import type { Config } from '../../settings/config.ts';
import { findServer, ledgerPath } from '../../settings/data-dir.ts';
import { weakestRuntimeFor } from '../../task-types/command/placement.ts';
import type { Machine } from '../../task-types/command/processor.ts';
import { type InstallationIdentity, openMachine, type WiredMachine } from '../../wiring/machine.ts';
import { openStorage } from '../../wiring/storage.ts';
import { breakersFor } from '../../wiring/system.ts';
import { clientFor, configFor } from '../connect.ts';
import type { CommonOptions } from '../declaration.ts';
import { enforcementOf } from '../describe.ts';
import { printJson, printTable } from '../print.ts';

interface DoctorCheck {
  name: string;
  /** A warning is about something that works less well, or that the settings do not need. */
  status: 'ok' | 'warn' | 'fail';
  message: string;
}

export async function doctor(_args: [], options: CommonOptions): Promise<number> {
  const config = await configFor(options);
  const checks: DoctorCheck[] = [];
  // If the ledger cannot be opened, the machine is still checked, under this throwaway identity.
  let identity: InstallationIdentity = { installation: 'doctor', vault: { derive: () => randomBytes(32) } };
  const tryLedger = async () => {
    const storage = await openStorage(config, breakersFor(config));
    identity = storage;
    await storage.ledger.close();
    return config.database.url ? 'Postgres' : ledgerPath(config.dataDir);
  };
  checks.push(await runCheck('ledger', 'fail', tryLedger));
  const machine = await openMachine(config, breakersFor(config), identity);
  checks.push(...(await machineChecks(config, machine).finally(() => machine.close())));
  const url = config.url ?? findServer(config.dataDir)?.url;
  if (url) checks.push(await runCheck('server', config.url ? 'fail' : 'warn', () => tryServer(config, url)));

  const ok = checks.every(({ status }) => status !== 'fail');
  await (options.json
    ? printJson({ ok, checks })
    : printTable(checks.map(({ status, name, message }) => [status, name, message])));
  return ok ? 0 : 1;
}

/** Runs one check. The message is what `attempt` resolves to, or else its error. */
function runCheck(
  name: string,
  statusOnError: DoctorCheck['status'],
  attempt: () => Promise<string>,
): Promise<DoctorCheck> {
  return attempt().then(
    (message) => ({ name, status: 'ok', message }),
    (error) => ({ name, status: statusOnError, message: messageOf(error) }),
  );
}

async function machineChecks(config: Config, machine: WiredMachine): Promise<DoctorCheck[]> {
  const { host, dependencies } = machine;
  const checks = [...(host ? [cgroupCheck(host)] : []), ...(await runtimeChecks(config, machine))];
  for (const { name, timeoutMs, check: attempt } of dependencies)
    checks.push(
      await runCheck(name, 'fail', async () => String(await withDeadline(timeoutMs, attempt, { name }))),
    );
  checks.push(await runCheck('egress', 'fail', () => tryEgress(machine)));
  return host ? [...checks, await runCheck('images', 'warn', () => tryImages(machine))] : checks;
}

async function tryEgress({ proxy, policy }: Machine): Promise<string> {
  await proxy();
  return `the default policy is ${quote(policy.settings.default)}, and the widest allowed is ${quote(policy.settings.widest)}`;
}

async function tryImages({ images }: Machine): Promise<string> {
  await (await images())?.ping();
  return 'skopeo and umoci are installed';
}

async function tryServer(config: Config, url: string): Promise<string> {
  await (await clientFor(config)).list({ limit: 1 });
  return `${url} accepts the key`;
}

function cgroupCheck({ cgroups }: LocalHost): DoctorCheck {
  if (cgroups.version)
    return {
      name: 'cgroups',
      status: 'ok',
      message: `v${cgroups.version}, beneath ${cgroups.directories.memory}`,
    };
  const fix =
    'For exact limits, start Cofferdam under "systemd-run --user --scope -p Delegate=yes", or as a service with Delegate=yes.';
  return {
    name: 'cgroups',
    status: 'warn',
    message: `No cgroup is usable (${cgroups.why}), so a watchdog enforces limits. ${fix}`,
  };
}

async function runtimeChecks(
  { minIsolation }: Config,
  { runtimes, checkRuntime, host }: WiredMachine,
): Promise<DoctorCheck[]> {
  const untrustedRuntime = weakestRuntimeFor(runtimes, minIsolation, false);
  const checks: DoctorCheck[] = [];
  for (const runtime of runtimes) {
    const isNeeded = runtime === untrustedRuntime || runtime === runtimes[0];
    // On Kubernetes, where there is no local `host`, skip the runtimes that are not needed. Each check there
    // starts pods, and takes a minute if no node supports the runtime.
    if (!isNeeded && !host) continue;
    const describe = async () =>
      `isolation "${runtime.isolation}"; limits: ${enforcementOf(await checkRuntime(runtime))}`;
    checks.push(await runCheck(runtime.name, isNeeded ? 'fail' : 'warn', describe));
  }
  const message = `COFFERDAM_MIN_ISOLATION is ${minIsolation}, which no runtime here offers, so untrusted work is refused.`;
  return untrustedRuntime ? checks : [...checks, { name: 'isolation', status: 'fail', message }];
}
