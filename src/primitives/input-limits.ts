/** The bounds on the shape of any input, which the parsers and the validator share. */

export const MAX_NESTING = 32;
/** The most members that all objects and lists may have together, in one task or in any other single request. */
export const MAX_VALUES = 100_000;
/** The most tasks that one call may submit. */
export const MAX_BATCH = 1000;

export const TOO_DEEP = `is nested more than ${MAX_NESTING} levels deep`;
