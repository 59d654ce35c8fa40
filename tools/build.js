// Compiles the TypeScript into dist/, and the C into native/bin/ for this platform.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });
execFileSync('node_modules/.bin/tsc', { stdio: 'inherit' });
chmodSync('dist/cli/main.js', 0o755);

const { compile, RELEASE_FLAGS, shippedPath } = await import('../dist/runtimes/native.js');
for (const program of process.platform === 'linux' ? ['init', 'enter'] : ['init']) {
  compile(program, shippedPath(program), [...RELEASE_FLAGS, '-Werror']);
}
