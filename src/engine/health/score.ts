import type { WorkerReport } from '../../tasks/reports.ts';

interface Vitals {
  failuresInARow: number;
  calls: number;
  failureRate: number;
  meanMs: number;
  /** Shares of what there is, from 0 to 1. */
  memory: number;
  cpu: number;
}

export interface Thresholds {
  failuresInARow: number;
  failureRate: number;
  lateHeartbeat: number;
  memory: number;
  cpu: number;
  slowTasks: number;
  minScore: number;
}

/** One failure out of two says little. */
const MIN_CALLS = 5;

const PENALTIES = {
  'failures in a row': 0.4,
  'a high failure rate': 0.3,
  'a late heartbeat': 0.3,
  'little memory': 0.1,
  'a busy CPU': 0.1,
  'slow tasks': 0.1,
};

type Problem = keyof typeof PENALTIES;
type Health = WorkerReport['health'];

function scoreOf(problems: Problem[], { minScore }: Thresholds): Health {
  const score = Math.max(
    0,
    Number(problems.reduce((left, problem) => left - PENALTIES[problem], 1).toFixed(2)),
  );
  return { score, isHealthy: score >= minScore, problems };
}

export function assess(vitals: Vitals, limits: Thresholds): Health {
  const found: Partial<Record<Problem, boolean>> = {
    'failures in a row': vitals.failuresInARow >= limits.failuresInARow,
    'a high failure rate': vitals.calls >= MIN_CALLS && vitals.failureRate > limits.failureRate,
    'little memory': vitals.memory > limits.memory,
    'a busy CPU': vitals.cpu > limits.cpu,
    'slow tasks': vitals.meanMs > limits.slowTasks,
  };
  return scoreOf(
    (Object.keys(found) as Problem[]).filter((problem) => found[problem]),
    limits,
  );
}

/** A worker cannot report its own silence, so whoever reads its report adds that. */
export function afterSilence(health: Health, silentMs: number, limits: Thresholds): Health {
  return silentMs > limits.lateHeartbeat
    ? scoreOf([...(health.problems as Problem[]), 'a late heartbeat'], limits)
    : health;
}
