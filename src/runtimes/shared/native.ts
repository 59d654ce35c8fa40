import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { packagePath } from '../../package.ts';
import { CofferdamError, messageOf } from '../../primitives/errors.ts';

/**
 * The C programs in native/. `init` runs first in a box and serves the server's requests, `enter` starts boxes,
 * joins their cgroups and changes their user, and `statx` works around a bug in old versions of gVisor.
 */
export type Program = 'init' | 'enter' | 'statx';

const SOURCES = packagePath('native');
const PLATFORM = `${process.platform}-${process.arch}`;
const WARNINGS = ['-Wall', '-Wextra', '-Wconversion', '-Wshadow'];

export const RELEASE_FLAGS = [
  '-O2',
  '-fstack-protector-strong',
  ...(process.platform === 'linux' ? ['-static', '-s'] : []),
];

/**
 * Returns the compiler flags. `statx` is a shared library, and links to no C library so that it loads in any
 * image.
 */
export const flagsOf = (program: Program) =>
  program === 'statx' ? ['-O2', '-shared', '-fPIC', '-nostdlib', '-s'] : RELEASE_FLAGS;

export const shippedPath = (program: Program) => join(SOURCES, 'bin', PLATFORM, program);

const sourcesOf = (program: Program) =>
  readdirSync(join(SOURCES, program)).map((file) => join(SOURCES, program, file));

/** Returns the path of the program that the package ships for this platform, or else compiles it into `cacheDir`. */
export function nativeProgram(program: Program, cacheDir: string): string {
  const shipped = shippedPath(program);
  // Use the shipped file only if every user may run it. The sandbox's user does not own it, and a strict umask at
  // install may have removed that permission.
  if ((statSync(shipped, { throwIfNoEntry: false })?.mode ?? 0) & 0o001) return shipped;

  const hash = createHash('sha256');
  for (const source of sourcesOf(program)) hash.update(readFileSync(source));
  const cached = join(cacheDir, `${program}-${PLATFORM}-${hash.digest('hex').slice(0, 12)}`);
  if (!existsSync(cached)) compile(program, cached, flagsOf(program));
  return cached;
}

export function compile(program: Program, target: string, flags: string[]): void {
  const temporary = `${target}.${process.pid}`;
  const sources = sourcesOf(program).filter((file) => file.endsWith('.c'));
  mkdirSync(dirname(target), { recursive: true });
  try {
    const args = ['-std=gnu11', ...WARNINGS, ...flags, '-o', temporary, ...sources];
    execFileSync(process.env.CC || 'cc', args, { stdio: 'pipe', timeout: 120_000 });
  } catch (error) {
    throw new CofferdamError(
      'unavailable',
      `Cofferdam's ${program} program must be compiled for ${PLATFORM}, and that failed. Install a C compiler ` +
        `and the static C library (sudo apt-get install gcc libc6-dev). ${messageOf(error)}`,
    );
  }
  chmodSync(temporary, 0o755);
  renameSync(temporary, target);
}
