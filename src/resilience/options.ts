/** Node fires a longer timer at once, so nothing that sets a timer may ask for more. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function check(option: string, value: unknown, valid: boolean, expected: string): void {
  if (valid) return;
  const shown = typeof value === 'string' ? JSON.stringify(value) : String(value);
  throw new RangeError(`${option} must be ${expected}, but is ${shown}`);
}

/** Checks each property, as in `checkCounts({ slots }, 1)`, so that the error can name it. */
export function checkCounts(options: Record<string, number>, least: number): void {
  for (const [option, value] of Object.entries(options)) {
    check(option, value, Number.isInteger(value) && value >= least, `a whole number of at least ${least}`);
  }
}

export function checkDurations(options: Record<string, number>, least = 0): void {
  for (const [option, value] of Object.entries(options)) {
    const valid = Number.isFinite(value) && value >= least && value <= LONGEST_TIMER_MS;
    check(option, value, valid, `from ${least} to ${LONGEST_TIMER_MS} milliseconds`);
  }
}
