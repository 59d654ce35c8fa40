// Builds dist/ from the TypeScript, and native/bin/ for this platform from the C.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });
execFileSync('node_modules/.bin/tsc', ['--emitDeclarationOnly', '--outDir', 'dist/types'], {
  stdio: 'inherit',
});

// Node takes longer to find and link many small modules than to run a sandbox, so they are bundled. So is
// the part of zod that we use, which loads in a fraction of the time of the whole.
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
await build({
  entryPoints: {
    cofferdam: 'src/cli/main.ts',
    index: 'src/index.ts',
    resilience: 'src/resilience/index.ts',
    native: 'src/runtimes/native.ts',
  },
  outdir: 'dist',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  external: Object.keys(dependencies).filter((name) => name !== 'zod'),
});
copyFileSync('node_modules/zod/LICENSE', 'dist/zod.LICENSE');
chmodSync('dist/cofferdam.js', 0o755);

await build({
  entryPoints: ['index.html', 'icon.svg', 'main.tsx', 'style.css'].map((name) => `dashboard/${name}`),
  outdir: 'dist/dashboard',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2023',
});
for (const name of ['preact', 'uplot']) {
  copyFileSync(`node_modules/${name}/LICENSE`, `dist/dashboard/${name}.LICENSE`);
}

const { compile, flagsOf, shippedPath } = await import('../dist/native.js');
for (const program of process.platform === 'linux' ? ['enter', 'statx', 'init'] : ['init']) {
  compile(program, shippedPath(program), [...flagsOf(program), '-Werror']);
}
