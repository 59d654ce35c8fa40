/**
 * Matches a lone surrogate in the output of `JSON.stringify`, which escapes a surrogate only if it has no partner.
 * It also matches an escaped backslash, so that the text after one is not mistaken for an escape.
 */
const LONE_SURROGATE = /(\\\\)|\\ud[89a-f][\da-f]{2}/g;

/** Returns JSON that every parser accepts. Half a surrogate pair, which UTF-8 cannot hold, becomes U+FFFD. */
export const portableJson = <T>(value: T): string =>
  JSON.stringify(value).replace(LONE_SURROGATE, (_, backslash?: string) => backslash ?? '\ufffd');
