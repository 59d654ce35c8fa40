// Builds dist/ from the TypeScript, and native/bin/ for this platform from the C.
import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { copyFileSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
for (const stale of ['dist', '.cache']) rmSync(stale, { recursive: true, force: true });
execFileSync('node_modules/.bin/tsc', ['--emitDeclarationOnly', '--outDir', 'dist/types'], {
  stdio: 'inherit',
});

// Node takes longer to find and link many small modules than to run a sandbox, so they are bundled. So is
// the part of zod that we use, which loads in a fraction of the time of the whole.
const dependencies = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).dependencies);
const forNode = { outdir: 'dist', bundle: true, format: 'esm', platform: 'node', target: 'node20.19' };
await build({
  ...forNode,
  entryPoints: {
    cli: 'src/cli/main.ts',
    index: 'src/index.ts',
    resilience: 'src/resilience/index.ts',
    native: 'src/runtimes/shared/native.ts',
  },
  splitting: true,
  external: dependencies.filter((name) => name !== 'zod'),
});

// `run` is a whole process for each command, so it gets a single file, with the small packages that it needs.
const INLINED = ['zod', 'commander', 'fastest-levenshtein', 'ipaddr.js'];
const onlyWhatRunNeeds = {
  name: 'only-what-run-needs',
  setup({ onResolve }) {
    onResolve({ filter: /^\.\/commands\// }, ({ path }) =>
      path.endsWith('/run.ts') ? undefined : { external: true },
    );
    onResolve({ filter: /^\.\.\/sandboxes\/(index|warm-pool)\.ts$/ }, () => ({ external: true }));
  },
};
await build({
  ...forNode,
  entryPoints: { run: 'src/cli/main.ts' },
  external: dependencies.filter((name) => !INLINED.includes(name)),
  plugins: [onlyWhatRunNeeds],
  // As src/cli/launcher.ts runs it: no module, but a function.
  format: 'cjs',
  supported: { 'dynamic-import': false },
  define: { 'import.meta.url': 'importMetaUrl' },
  banner: { js: '(function (require, importMetaUrl) {' },
  footer: { js: '})' },
  minifyWhitespace: true,
  lineLimit: 120,
  legalComments: 'none',
});
await build({
  ...forNode,
  entryPoints: { cofferdam: 'src/cli/launcher.ts' },
  define: { BUILD: `'${hash('sha256', readFileSync('dist/run.js')).slice(0, 12)}'` },
});
for (const name of INLINED) {
  const licence = readdirSync(`node_modules/${name}`).find((file) => file.startsWith('LICENSE'));
  copyFileSync(`node_modules/${name}/${licence}`, `dist/${name}.LICENSE`);
}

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
