#!/usr/bin/env node
/**
 * This is the `cofferdam` executable. Each `cofferdam run` is a new process, which would spend much of its time
 * compiling JavaScript. So `run` is bundled as one script, and V8's compiled code for that script is cached. The
 * cache is inside the package, so it adds no risk: whoever can write to it could also change the script.
 */

/**
 * The build sets this to a hash of the script. It goes in the cache's file name, because V8 itself checks only
 * that a cache is for a script of the same length.
 */
declare const RUN_SCRIPT_HASH: string;

// `getBuiltinModule` is faster than an `import`, which would also load the lazily loaded parts of node:fs.
const { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } =
  process.getBuiltinModule('node:fs');

const CACHE_DIR = `${import.meta.dirname}/../.cache`;

function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch {
    return undefined;
  }
}

function writeIfAllowed(path: string, createContent: () => Buffer): void {
  const tempPath = `${path}.${process.pid}`;
  try {
    mkdirSync(CACHE_DIR, { recursive: true, mode: 0o755 });
    // Write an empty file first, so that a read-only installation fails before the costly `createContent`.
    writeFileSync(tempPath, '', { flag: 'wx', mode: 0o644 });
    writeFileSync(tempPath, createContent(), { flush: true });
    renameSync(tempPath, path);
  } catch {
    if (existsSync(tempPath)) rmSync(tempPath);
  }
}

function runScript(filename: string): void {
  const { Script } = process.getBuiltinModule('node:vm');
  const { createRequire } = process.getBuiltinModule('node:module');
  const cachePath = `${CACHE_DIR}/run-${RUN_SCRIPT_HASH}-${process.version}-${process.arch}`;
  const cachedData = readIfPresent(cachePath);
  const script = new Script(readFileSync(filename, 'utf8'), { filename, cachedData });
  // V8 compiles each function at its first call, so the cache is written only after a complete, successful run.
  const needsCache = !cachedData || script.cachedDataRejected;
  if (needsCache && !process.argv.includes('--help')) {
    process.once('exit', (code) => {
      if (code === 0) writeIfAllowed(cachePath, () => script.createCachedData());
    });
  }
  script.runInThisContext()(createRequire(filename), import.meta.url);
}

if (process.argv[2] === 'run') runScript(`${import.meta.dirname}/run.js`);
else await import(new URL('cli.js', import.meta.url).href);
