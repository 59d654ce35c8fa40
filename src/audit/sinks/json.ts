/**
 * `JSON.stringify` escapes a surrogate only if it has no partner. An escaped backslash is matched too, so that it
 * is skipped.
 */
const LONE_SURROGATE = /(\\\\)|\\ud[89a-f][\da-f]{2}/g;

/** Returns JSON that every parser accepts. Half a surrogate pair, which UTF-8 cannot hold, becomes U+FFFD. */
export const portableJson = <T>(value: T): string =>
  JSON.stringify(value).replace(LONE_SURROGATE, (_, backslash?: string) => backslash ?? '\ufffd');
