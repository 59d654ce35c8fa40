import type { WorkerReport } from '../../api/reports.ts';

interface WorkerMeasurements {
  failuresInARow: number;
  calls: number;
  failureRate: number;
  meanMs: number;
  /** Memory and CPU use are fractions, from 0 to 1. */
  memory: number;
  cpu: number;
}

/** The keys are the names of each problem's settings, and the values are its wording in a report. */
const PROBLEM_DESCRIPTIONS = {
  failuresInARow: 'failures in a row',
  failureRate: 'a high failure rate',
  memory: 'little memory',
  cpu: 'a busy CPU',
  slowTasks: 'slow tasks',
  lateHeartbeat: 'a late heartbeat',
};

type HealthProblem = keyof typeof PROBLEM_DESCRIPTIONS;
type Health = WorkerReport['health'];

export interface Scoring {
  /** The threshold of each problem, and the lowest score that counts as healthy. */
  health: Record<HealthProblem | 'minScore', number>;
  /** How much each problem takes off the score. */
  penalty: Record<HealthProblem, number>;
}

/** The failure rate is ignored until there have been this many calls, because a smaller sample is unreliable. */
const MIN_CALLS_FOR_FAILURE_RATE = 5;

function applyPenalty(before: Health, problem: HealthProblem, { health, penalty }: Scoring): Health {
  const score = Math.max(0, Number((before.score - penalty[problem]).toFixed(3)));
  return {
    score,
    isHealthy: score >= health.minScore,
    problems: [...before.problems, PROBLEM_DESCRIPTIONS[problem]],
  };
}

export function assessHealth(measured: WorkerMeasurements, scoring: Scoring): Health {
  const limits = scoring.health;
  const checks: [HealthProblem, boolean][] = [
    ['failuresInARow', measured.failuresInARow >= limits.failuresInARow],
    [
      'failureRate',
      measured.calls >= MIN_CALLS_FOR_FAILURE_RATE && measured.failureRate > limits.failureRate,
    ],
    ['memory', measured.memory > limits.memory],
    ['cpu', measured.cpu > limits.cpu],
    ['slowTasks', measured.meanMs > limits.slowTasks],
  ];
  let health: Health = { score: 1, isHealthy: true, problems: [] };
  for (const [problem, isFound] of checks) if (isFound) health = applyPenalty(health, problem, scoring);
  return health;
}

/**
 * Adds the penalty for a late heartbeat. A worker cannot report its own silence, so the reader of its report does
 * this.
 */
export function penalizeLateHeartbeat(health: Health, silentMs: number, scoring: Scoring): Health {
  return silentMs > scoring.health.lateHeartbeat ? applyPenalty(health, 'lateHeartbeat', scoring) : health;
}
