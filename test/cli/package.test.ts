import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { launch } from '../support/cli.ts';
import { makeDir, scratchDir } from '../support/scratch.ts';

const isRoot = process.getuid() === 0;
let project: string;

/** Installs the packed package in a new project, with only its production dependencies, and lets any user read it. */
beforeAll(() => {
  project = makeDir();
  chmodSync(project, 0o755);
  const sh = (script, ...args) =>
    execFileSync('sh', ['-ec', script, '-', ...args], { cwd: packagePath(''), stdio: 'pipe' });
  mkdirSync(join(project, 'node_modules/cofferdam'), { recursive: true });
  // Packing runs `prepare`, which would rebuild dist/ under the other tests, so a copy without it is packed.
  sh(
    `mkdir "$1/source"; cp -r package.json .gitignore $(node -p 'require("./package.json").files.join(" ")') "$1/source"
     npm ls --omit=dev --all --parseable | tail -n +2 | xargs -d '\n' realpath --relative-to=. | tar -cT - --exclude obj.target --exclude obj | tar -xC "$1"
     cd "$1/source"; npm pkg delete scripts; tar -xzf "$(npm pack --silent)" --strip-components 1 -C ../node_modules/cofferdam
     cp "$2" ../node; chmod -R a+rX ..`,
    project,
    process.execPath,
  );
  writeFileSync(join(project, 'script.py'), 'print(6 * 7)');
  return () => removeTree(project);
});

function node(args, uid = process.getuid()) {
  const home = scratchDir();
  chmodSync(home, 0o777);
  const env = { PATH: '/usr/bin:/bin', HOME: home };
  return launch([join(project, 'node'), ...args], { cwd: project, env, ...(isRoot && { uid, gid: uid }) })
    .done;
}
const cofferdam = (args, uid = process.getuid()) =>
  node(['node_modules/cofferdam/dist/cofferdam.js', ...args], uid);

test.each(isRoot ? [0, 54_321] : [process.getuid()])(
  'the package runs a script, and a Node from outside /usr, as user %i',
  async (uid) => {
    expect(await cofferdam(['run', '--file', 'script.py', '--', 'python3', 'script.py'], uid)).toMatchObject({
      code: 0,
      stdout: '42\n',
    });
    expect((await cofferdam(['run', 'node', '-p', 'process.execPath'], uid)).stdout).toBe(
      '/opt/node/bin/node\n',
    );
    expect((await cofferdam(['run', '--memory', '64Mi', 'python3', '-c', 'b"x" * 2**28'], uid)).code).toBe(
      137,
    );
  },
);

test('the package works as a library, and lets the process end', async () => {
  const program = `
    import { createControlPlane } from 'cofferdam';
    import { retry } from 'cofferdam/resilience';
    const plane = await createControlPlane();
    const task = await retry(() => plane.submit({ type: 'untrusted', cmd: 'exit 5' }, { wait: '50s' }));
    await plane.close();
    console.log(task.result.exitCode);`;
  expect(await node(['--input-type=module', '-e', program])).toMatchObject({ code: 0, stdout: '5\n' });
});

test("the package's types accept a good spec and reject a misspelt one", () => {
  const program = `
    import { Client } from 'cofferdam';
    const task = await new Client().submit({ type: 'untrusted', cmd: ['true'], resources: { memory: '1Gi' } });
    export const code: number | null | undefined = task.result?.exitCode;
    // @ts-expect-error
    await new Client().submit({ type: 'untrusted', comand: 'true' });`;
  writeFileSync(join(project, 'typed.mts'), program);
  const flags = [
    '--noEmit',
    '--strict',
    '--module',
    'nodenext',
    '--types',
    'node',
    '--typeRoots',
    packagePath('node_modules/@types'),
  ];
  const check = () =>
    execFileSync(packagePath('node_modules/.bin/tsc'), [...flags, 'typed.mts'], {
      cwd: project,
      encoding: 'utf8',
    });
  expect(check()).toBe('');
});

test('the package compiles its init at first use if no binary is shipped', async () => {
  rmSync(join(project, 'node_modules/cofferdam/native/bin'), { recursive: true });
  expect(await cofferdam(['run', 'echo', 'compiled'])).toMatchObject({ code: 0, stdout: 'compiled\n' });
});
