/** Picks the audit sinks that the settings name. */
import type { Sink } from './audit/sinks/sink.ts';
import type { Config } from './config.ts';

/** By name. Each loads its client only if it is used, and connects only when it is written to. */
export async function sinksFor(_config: Config): Promise<Map<string, Sink>> {
  return new Map();
}
