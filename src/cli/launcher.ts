#!/usr/bin/env node
/**
 * `run` is a whole process for each command, and would spend much of it compiling. So it is one script, and what V8
 * compiled of it is kept in the package, where only those can write who could change the script itself.
 */

/** A hash of the script, from the build. V8 itself compares only its length. */
declare const BUILD: string;

// An import would have Node load all that the module could ever offer.
const { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } =
  process.getBuiltinModule('node:fs');

const CACHE = `${import.meta.dirname}/../.cache`;

function readIfAny(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch {
    return undefined;
  }
}

function writeIfAllowed(path: string, make: () => Buffer): void {
  const draft = `${path}.${process.pid}`;
  try {
    mkdirSync(CACHE, { recursive: true, mode: 0o755 });
    // First, to find out before the work whether it is in vain.
    writeFileSync(draft, '', { flag: 'wx', mode: 0o644 });
    writeFileSync(draft, make(), { flush: true });
    renameSync(draft, path);
  } catch {
    if (existsSync(draft)) rmSync(draft);
  }
}

function runScript(filename: string): void {
  const { Script } = process.getBuiltinModule('node:vm');
  const { createRequire } = process.getBuiltinModule('node:module');
  const cache = `${CACHE}/run-${BUILD}-${process.version}-${process.arch}`;
  const cachedData = readIfAny(cache);
  const script = new Script(readFileSync(filename, 'utf8'), { filename, cachedData });
  // V8 compiles a function at its first call, so only a whole run leaves much to keep.
  if ((!cachedData || script.cachedDataRejected) && !process.argv.includes('--help'))
    process.once('exit', (code) => code === 0 && writeIfAllowed(cache, () => script.createCachedData()));
  script.runInThisContext()(createRequire(filename), import.meta.url);
}

if (process.argv[2] === 'run') runScript(`${import.meta.dirname}/run.js`);
else await import(new URL('cli.js', import.meta.url).href);
