import type { WorkerReport } from '../../api/reports.ts';

interface Vitals {
  failuresInARow: number;
  calls: number;
  failureRate: number;
  meanMs: number;
  /** Shares of what there is, from 0 to 1. */
  memory: number;
  cpu: number;
}

/** Each by the name of its settings, and as a report words it. */
const PROBLEMS = {
  failuresInARow: 'failures in a row',
  failureRate: 'a high failure rate',
  memory: 'little memory',
  cpu: 'a busy CPU',
  slowTasks: 'slow tasks',
  lateHeartbeat: 'a late heartbeat',
};

type HealthProblem = keyof typeof PROBLEMS;
type Health = WorkerReport['health'];

export interface Scoring {
  /** Where each problem begins. */
  health: Record<HealthProblem | 'minScore', number>;
  /** What it then takes off the score. */
  penalty: Record<HealthProblem, number>;
}

/** One failure out of two says little. */
const MIN_CALLS = 5;

function lower(before: Health, problem: HealthProblem, { health, penalty }: Scoring): Health {
  const score = Math.max(0, Number((before.score - penalty[problem]).toFixed(3)));
  return { score, isHealthy: score >= health.minScore, problems: [...before.problems, PROBLEMS[problem]] };
}

export function assess(vitals: Vitals, scoring: Scoring): Health {
  const limits = scoring.health;
  const checks: [HealthProblem, boolean][] = [
    ['failuresInARow', vitals.failuresInARow >= limits.failuresInARow],
    ['failureRate', vitals.calls >= MIN_CALLS && vitals.failureRate > limits.failureRate],
    ['memory', vitals.memory > limits.memory],
    ['cpu', vitals.cpu > limits.cpu],
    ['slowTasks', vitals.meanMs > limits.slowTasks],
  ];
  let health: Health = { score: 1, isHealthy: true, problems: [] };
  for (const [problem, isFound] of checks) if (isFound) health = lower(health, problem, scoring);
  return health;
}

/** A worker cannot report its own silence, so whoever reads its report adds that. */
export function afterSilence(health: Health, silentMs: number, scoring: Scoring): Health {
  return silentMs > scoring.health.lateHeartbeat ? lower(health, 'lateHeartbeat', scoring) : health;
}
