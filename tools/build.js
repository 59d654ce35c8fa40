// Builds dist/ from the TypeScript, and native/bin/ for this platform from the C.
import { execFileSync } from 'node:child_process';
import { copyFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });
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
    native: 'src/runtimes/native.ts',
  },
  splitting: true,
  external: dependencies.filter((name) => name !== 'zod'),
});

// `run` is a whole process for each command, so it gets a single file, with the small packages that it needs.
const INLINED = ['zod', 'commander', 'fastest-levenshtein', 'ipaddr.js'];
const others = new RegExp(`^(${dependencies.filter((name) => !INLINED.includes(name)).join('|')})(/|$)`);
const onlyWhatRunNeeds = {
  name: 'only-what-run-needs',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^\.\/commands\// }, ({ path }) =>
      path.endsWith('/run.ts') ? undefined : { external: true },
    );
    onResolve({ filter: /^\.\.\/sandboxes\/(index|warm-pool)\.ts$/ }, () => ({ external: true }));
    // An import would move to the top of the file, and load at each start. A require stays where it is.
    onResolve({ filter: others }, ({ path, namespace }) =>
      namespace === 'lazy' ? { external: true } : { path, namespace: 'lazy' },
    );
    onLoad({ filter: /./, namespace: 'lazy' }, ({ path }) => ({
      contents: `module.exports = require('${path}')`,
    }));
  },
};
await build({
  ...forNode,
  entryPoints: { run: 'src/cli/main.ts' },
  plugins: [onlyWhatRunNeeds],
  banner: { js: `const require = process.getBuiltinModule('module').createRequire(import.meta.url);` },
});
for (const name of INLINED) {
  const licence = readdirSync(`node_modules/${name}`).find((file) => file.startsWith('LICENSE'));
  copyFileSync(`node_modules/${name}/${licence}`, `dist/${name}.LICENSE`);
}
const launcher = `#!/usr/bin/env node\nawait import(process.argv[2] === 'run' ? './run.js' : './cli.js');\n`;
writeFileSync('dist/cofferdam.js', launcher, { mode: 0o755 });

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
