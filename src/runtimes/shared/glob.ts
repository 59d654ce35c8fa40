/**
 * Matches one file name against a pattern with `*` and `?`. It avoids regular expressions, so that no pattern can
 * make it slow.
 */
export function matchesName(pattern: string, name: string): boolean {
  const wanted = [...pattern];
  const given = [...name];
  let patternIndex = 0;
  let nameIndex = 0;
  // After a mismatch, the most recent `*` takes one more character, and matching goes on from there.
  let lastStar = -1;
  let starMatchEnd = 0;
  while (nameIndex < given.length) {
    if (wanted[patternIndex] === '*') {
      lastStar = patternIndex++;
      starMatchEnd = nameIndex;
    } else if (wanted[patternIndex] === '?' || wanted[patternIndex] === given[nameIndex]) {
      patternIndex++;
      nameIndex++;
    } else if (lastStar >= 0) {
      patternIndex = lastStar + 1;
      nameIndex = ++starMatchEnd;
    } else {
      return false;
    }
  }
  return wanted.slice(patternIndex).every((character) => character === '*');
}

/**
 * Matches `name` against the first part of each pattern, and returns what is left of the patterns that matched. An
 * empty remainder is a full match. `**` stands for any number of folders.
 */
export function descend(patterns: string[], name: string): string[] {
  const remainders = new Set<string>();
  const pending = new Set(patterns);
  for (const pattern of pending) {
    const [first = '', ...others] = pattern.split('/');
    const rest = others.join('/');
    if (first === '**') {
      remainders.add(pattern);
      pending.add(rest || '*');
    } else if (matchesName(first, name)) {
      remainders.add(rest);
    }
  }
  return [...remainders];
}
