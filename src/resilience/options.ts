/** This is the longest delay that Node's timers support. A timer with a longer delay fires at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export function check(option: string, value: unknown, isValid: boolean, expected: string): void {
  if (isValid) return;
  const shown = typeof value === 'string' ? JSON.stringify(value) : String(value);
  throw new RangeError(`${option} must be ${expected}, but is ${shown}`);
}

/**
 * Checks that each property is a whole number. It takes an object, as in `checkCounts({ slots }, 1)`, so that the
 * error can name the option.
 */
export function checkCounts(options: Record<string, number>, min: number): void {
  for (const [option, value] of Object.entries(options)) {
    check(option, value, Number.isInteger(value) && value >= min, `a whole number of at least ${min}`);
  }
}

export function checkDurations(options: Record<string, number>, min = 0): void {
  for (const [option, value] of Object.entries(options)) {
    const isValid = Number.isFinite(value) && value >= min && value <= MAX_TIMER_MS;
    check(option, value, isValid, `from ${min} to ${MAX_TIMER_MS} milliseconds`);
  }
}
