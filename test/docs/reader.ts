import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { BIN, launch } from '../support/cli.ts';
import { scratchDir } from '../support/scratch.ts';

/** Sets up what a reader of the manual has: a project that depends on the built package, and its command on the path. */
export function newReader(variables = {}) {
  const cwd = scratchDir();
  const bin = scratchDir();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(packagePath(''), join(cwd, 'node_modules/cofferdam'));
  writeFileSync(join(cwd, 'package.json'), '{"type": "module"}');
  const env = { PATH: `${bin}:${process.env.PATH}`, COFFERDAM_DATA_DIR: scratchDir(), ...variables };

  const installScript = (name, body) =>
    writeFileSync(join(bin, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  installScript('cofferdam', `exec "${process.execPath}" "${BIN}" "$@"`);

  /** Runs a program that must succeed, and gives what it printed. */
  async function run(argv) {
    const { code, stdout, stderr } = await launch(argv, { cwd, env }).done;
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  }
  const shell = (script) => run(['sh', '-ec', script]);
  const node = (source) => run([process.execPath, '--input-type=module', '-e', source]);

  /** Runs a command line that starts a server, on a free port of loopback in place of the one that it names. */
  async function serve(commandLine = 'cofferdam serve', serverEnv = {}) {
    const script = `exec ${commandLine.trim()} --host 127.0.0.1 --port 0`;
    const server = launch(['sh', '-ec', script], { cwd, env: { ...env, ...serverEnv } });
    await server.printed(/"msg":"ready"/);
    async function stop() {
      server.child.kill('SIGTERM');
      expect((await server.done).code).toBe(0);
    }
    return { url: /"url":"([^"]+)"/.exec(server.text('stdout'))[1], stop };
  }

  /** Runs a script that exports an API key, and makes later programs use that key with the server at `url`. */
  async function exportKey(script, url) {
    const key = await shell(`${script}printf %s "$COFFERDAM_API_KEY"`);
    Object.assign(env, { COFFERDAM_API_KEY: key, COFFERDAM_URL: url });
  }

  return { cwd, env, installScript, shell, node, serve, exportKey };
}
