// Checks that the imports in src/ point down the table of layers in docs/architecture.md, which alone states their order.
// Usage: node tools/check-layers.js [ROOT]
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A runtime imports from `runtimes/shared/`, and from another runtime only if it is built on that one. */
const BUILT_ON = { gvisor: 'bubblewrap' };

process.chdir(process.argv[2] ?? fileURLToPath(new URL('..', import.meta.url)));
const table = readFileSync('docs/architecture.md', 'utf8').matchAll(/^\| `(src\/[^`]+)` \|/gm);
const layers = [...table].map(([, path]) => path);
const depthOf = (file) => layers.findIndex((layer) => file.startsWith(layer));
const runtimeOf = (file) => /^src\/runtimes\/(?!shared\/)([^/]+)\//.exec(file)?.[1];

function problemWith(file, imported) {
  if (depthOf(imported) < depthOf(file)) return 'is above it in docs/architecture.md';
  const runtime = runtimeOf(imported);
  const allowed = [undefined, runtimeOf(file), BUILT_ON[runtimeOf(file)]];
  if (file.startsWith('src/runtimes/') && !allowed.includes(runtime))
    return `belongs to the runtime ${runtime}`;
  return undefined;
}

function* problemsIn(file) {
  if (depthOf(file) < 0) yield `${file} is in no layer of docs/architecture.md`;
  for (const [, specifier] of readFileSync(file, 'utf8').matchAll(/\b(?:from|import)[\s(]+'(\.[^']+)'/g)) {
    const imported = join(dirname(file), specifier);
    const problem = problemWith(file, imported);
    if (problem) yield `${file} imports ${imported}, which ${problem}`;
  }
}

const files = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
const problems = files.flatMap((name) => [...problemsIn(`src/${name}`)]);
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
