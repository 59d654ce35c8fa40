import { GiB, HOUR, MiB, SECOND } from '../primitives/units.ts';
import type { AuditNote } from './audit-event.ts';
import { isFailure, type TaskState } from './states.ts';
import type { Result } from './task.ts';

/** The prices from which an attempt's cost is estimated, in US dollars. */
export interface Prices {
  cpuHour: number;
  memoryGibHour: number;
  egressGib: number;
}

const toRoundedUnits = (amount: number | null | undefined, unit: number, digits: number) =>
  typeof amount === 'number' ? Number((amount / unit).toFixed(digits)) : null;

/**
 * Builds the `execute` audit event for the end of an attempt. `claimedMs` is how long the task was claimed, and
 * serves as the duration if the work itself was not timed.
 */
export function executeNote(
  { type, state }: { type: string; state: TaskState },
  result: Result,
  claimedMs: number,
  prices: Prices,
): AuditNote {
  const {
    reason,
    exitCode,
    signal,
    error,
    usage,
    isolation,
    imageDigest,
    enforcement,
    truncated,
    files,
    omittedFiles,
  } = result;
  const hasSucceeded = type === 'sandbox' ? !isFailure(type, state, reason) : state === 'completed';
  const note = {
    action: 'execute',
    status: hasSucceeded ? 'success' : 'failure',
    error,
    duration_ms: usage?.wallMs ?? claimedMs,
    isolation,
    image_digest: imageDigest,
    details: { enforcement, exitCode, files, omittedFiles, reason, signal, state, truncated },
  } as const;
  if (!usage) return note;

  const { wallMs, cpuMs, peakMemoryBytes, networkBytesOut } = usage;
  const cost =
    cpuMs === null
      ? null
      : (cpuMs / HOUR) * prices.cpuHour +
        ((peakMemoryBytes ?? 0) / GiB) * (wallMs / HOUR) * prices.memoryGibHour +
        ((networkBytesOut ?? 0) / GiB) * prices.egressGib;
  return {
    ...note,
    cpu_seconds: toRoundedUnits(cpuMs, SECOND, 3),
    cpu_usage_percent: toRoundedUnits(cpuMs, Math.max(1, wallMs) / 100, 1),
    memory_usage_mb: toRoundedUnits(peakMemoryBytes, MiB, 3),
    network_bytes_in: usage.networkBytesIn,
    network_bytes_out: networkBytesOut,
    disk_io_read_mb: toRoundedUnits(usage.diskReadBytes, MiB, 3),
    disk_io_write_mb: toRoundedUnits(usage.diskWriteBytes, MiB, 3),
    cost_estimate_usd: toRoundedUnits(cost, 1, 12),
  };
}
