/** `JSON.stringify` escapes only a surrogate that has no partner. An escaped backslash is matched to pass it by. */
const LONE_SURROGATE = /(\\\\)|\\ud[89a-f][\da-f]{2}/g;

/** JSON that every parser takes: half a surrogate pair, which UTF-8 cannot hold, becomes U+FFFD. */
export const portableJson = <T>(value: T): string =>
  JSON.stringify(value).replace(LONE_SURROGATE, (_, backslash?: string) => backslash ?? '\ufffd');
