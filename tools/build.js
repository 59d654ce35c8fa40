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

// Node takes longer to find and link many small modules than to run a sandbox, so our modules are bundled. The
// part of zod that we use is bundled too, because it loads in a fraction of the time that all of zod takes.
const dependencies = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).dependencies);
const nodeOptions = { outdir: 'dist', bundle: true, format: 'esm', platform: 'node', target: 'node20.19' };
await build({
  ...nodeOptions,
  entryPoints: {
    cli: 'src/cli/main.ts',
    index: 'src/index.ts',
    resilience: 'src/resilience/index.ts',
    native: 'src/runtimes/shared/native.ts',
  },
  splitting: true,
  external: dependencies.filter((name) => name !== 'zod'),
});

// Each `cofferdam run` is a new process, so `run` gets a single file that includes the small packages that it needs.
const INLINED_PACKAGES = ['zod', 'commander', 'fastest-levenshtein', 'ipaddr.js'];
const onlyWhatRunNeeds = {
  name: 'only-what-run-needs',
  setup({ onResolve }) {
    // The declarations of all commands stay in. The code of the other commands is left out, and so are live sandboxes.
    onResolve({ filter: /^\.\/commands\// }, ({ path, kind }) =>
      kind === 'dynamic-import' && !path.endsWith('/run.ts') ? { external: true } : undefined,
    );
    onResolve({ filter: /^\.\.\/sandboxes\/(index|warm-pool)\.ts$/ }, () => ({ external: true }));
  },
};
await build({
  ...nodeOptions,
  entryPoints: { run: 'src/cli/main.ts' },
  external: dependencies.filter((name) => !INLINED_PACKAGES.includes(name)),
  plugins: [onlyWhatRunNeeds],
  // src/cli/launcher.ts runs this file as a script that evaluates to a function, because V8 can cache a script.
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
  ...nodeOptions,
  entryPoints: { cofferdam: 'src/cli/launcher.ts' },
  define: { RUN_SCRIPT_HASH: `'${hash('sha256', readFileSync('dist/run.js')).slice(0, 12)}'` },
});
for (const name of INLINED_PACKAGES) {
  const licence = readdirSync(`node_modules/${name}`).find((file) => file.startsWith('LICENSE'));
  copyFileSync(`node_modules/${name}/${licence}`, `dist/${name}.LICENSE`);
}

// The dashboard is bundled for the browser.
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

// The C programs are compiled by the same code that compiles them at first use on another architecture.
const { compile, flagsOf, shippedPath } = await import('../dist/native.js');
for (const program of process.platform === 'linux' ? ['enter', 'statx', 'init'] : ['init']) {
  compile(program, shippedPath(program), [...flagsOf(program), '-Werror']);
}
