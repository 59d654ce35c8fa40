// Runs a built copy of the package as its users do, through nothing but what its package.json declares.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const here = (path) => fileURLToPath(new URL(path, import.meta.url));
export const THIS_PACKAGE = here('../..');
export const RELEASES = readdirSync(here('.')).filter((name) => /^v\d/.test(name));

export const manifestOf = (root) => JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
export const binOf = (root) => join(root, manifestOf(root).bin.cofferdam);
export const libraryOf = (root) => join(root, manifestOf(root).exports['.'].default);

/** Lists what a program can import, such as `cofferdam/resilience`, with the file behind each. */
export const entryPointsOf = (root) =>
  Object.entries(manifestOf(root).exports)
    .filter(([, target]) => target.default)
    .map(([path, target]) => ({ name: `cofferdam${path.slice(1)}`, file: join(root, target.default) }));

export async function inScratchDir(work) {
  const folder = mkdtempSync(join(tmpdir(), 'cofferdam-release-'));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Makes a strict TypeScript project that has the package installed, and `source` as its `main.ts`. */
export function inProject(root, source, work) {
  return inScratchDir((folder) => {
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      module: 'nodenext',
      lib: ['es2023', 'esnext.disposable'],
      types: ['node'],
      typeRoots: [join(THIS_PACKAGE, 'node_modules/@types')],
    };
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(root, join(folder, 'node_modules/cofferdam'));
    writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['main.ts'] }));
    writeFileSync(join(folder, 'main.ts'), source);
    return work(folder);
  });
}

export const node = (args, env = {}) =>
  promisify(execFile)(process.execPath, args, {
    env: { PATH: process.env.PATH, ...env },
    maxBuffer: 2 ** 26,
  });

/** Runs `cofferdam serve` for as long as `work` takes, and then kills it, as a crash would. */
export async function withServer(root, { dataDir, env, args = [], nodeArgs = [] }, work) {
  const server = spawn(process.execPath, [...nodeArgs, binOf(root), 'serve', '--port', '0', ...args], {
    env: { PATH: process.env.PATH, COFFERDAM_DATA_DIR: dataDir, ...env },
  });
  const closed = once(server, 'close');
  let stderr = '';
  server.stderr.on('data', (chunk) => {
    stderr += chunk;
  });
  try {
    const url = await new Promise((resolve, reject) => {
      createInterface(server.stdout).on('line', (line) => {
        if (line.includes('"msg":"ready"')) resolve(JSON.parse(line).url);
      });
      closed.then(() => reject(new Error(`The server did not start: ${stderr}`)));
    });
    const { Client } = await import(libraryOf(root));
    const apiKey = readFileSync(join(dataDir, 'admin.key'), 'utf8').trim();
    return await work({ url, client: new Client({ url, apiKey }) });
  } finally {
    server.kill('SIGKILL');
    await closed;
  }
}
