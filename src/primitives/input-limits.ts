/** The bounds on the shape of any input, which the parsers and the validator share. */

export const MAX_NESTING = 32;
/** This counts the members of all objects and lists in one task, or in any other single request. */
export const MAX_VALUES = 100_000;
export const MAX_BATCH = 1000;

export const TOO_DEEP = `is nested more than ${MAX_NESTING} levels deep`;
