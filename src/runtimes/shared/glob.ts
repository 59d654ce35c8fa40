/** Matches one name against `*` and `?`. Unlike a regular expression, no pattern can make this slow. */
export function matchesName(pattern: string, name: string): boolean {
  const [wanted, given] = [[...pattern], [...name]];
  let [at, star, resumeAt] = [0, -1, 0];
  for (let i = 0; i < given.length; ) {
    if (wanted[at] === '*') [star, resumeAt] = [at++, i];
    else if (wanted[at] === '?' || wanted[at] === given[i]) [at, i] = [at + 1, i + 1];
    else if (star >= 0) [at, i] = [star + 1, ++resumeAt];
    else return false;
  }
  return wanted.slice(at).every((character) => character === '*');
}

/**
 * What is left of each pattern once `name` has been matched against its first part. An empty remainder
 * is a full match; `**` stands for any number of folders.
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
