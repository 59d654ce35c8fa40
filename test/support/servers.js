// Real Postgres, PgBouncer and Redis servers on free ports of loopback.
// This file is plain JavaScript because the drill uses it too, and runs without a compiler.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** Postgres and PgBouncer refuse to run as root. */
const SERVER_USER = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
export const PASSWORD = 'p@ss/word';
const URL_PASSWORD = encodeURIComponent(PASSWORD);

/** Picks a port below the kernel's ephemeral range, so that the port is still free when a server restarts. */
export async function freePort() {
  const port = 10_000 + Math.floor(Math.random() * 20_000);
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
    await once(server.close(), 'close');
    return port;
  } catch {
    return freePort();
  }
}

function createServerDir() {
  const cwd = mkdtempSync(join(tmpdir(), 'cofferdam-server-'));
  if (SERVER_USER.uid) chownSync(cwd, SERVER_USER.uid, SERVER_USER.gid);
  const options = { cwd, ...SERVER_USER, env: { PATH: `${postgresPath()}:${process.env.PATH}:/usr/sbin` } };
  const run = (line) => promisify(execFile)('sh', ['-c', line], options);

  async function certify() {
    await run(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout server.key -out server.crt \
      -subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:127.0.0.1`);
    chmodSync(join(cwd, 'server.key'), 0o600);
    return join(cwd, 'server.crt');
  }

  /** Starts a server and waits for its output to match `ready`. `signal` must stop the server at once, like a crash. */
  async function serve([program, ...args], ready, signal) {
    let child;
    let exited;
    async function start() {
      child = spawn(program, args, options);
      exited = once(child, 'exit');
      let output = '';
      await new Promise((resolve, reject) => {
        const onOutput = (text) => {
          output = (output + text).slice(-4000);
          if (ready.test(output)) resolve();
        };
        for (const stream of [child.stdout, child.stderr]) stream.on('data', onOutput);
        exited.then(() => reject(new Error(`${program} did not start: ${output}`)), reject);
      });
    }
    async function stop() {
      child.kill(signal);
      await exited;
    }
    await start();
    return {
      start,
      stop,
      pid: () => child.pid,
      remove: () => stop().then(() => rmSync(cwd, { recursive: true, force: true })),
    };
  }
  return { cwd, run, certify, serve };
}

function postgresPath() {
  try {
    return `/usr/lib/postgresql/${Math.max(...readdirSync('/usr/lib/postgresql').map(Number))}/bin`;
  } catch {
    return '/usr/local/bin';
  }
}

/** Starts a Postgres that requires a password and offers TLS. */
export async function startPostgres(settings = {}) {
  const { cwd, run, certify, serve } = createServerDir();
  const port = await freePort();
  writeFileSync(join(cwd, 'password'), PASSWORD);
  const [certificate] = await Promise.all([
    certify(),
    run('initdb -D data -U cofferdam --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync'),
  ]);
  const all = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    max_connections: 200,
    ssl: 'on',
    ssl_cert_file: certificate,
    ssl_key_file: join(cwd, 'server.key'),
    ...settings,
  };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const server = await serve(['postgres', '-D', 'data', ...flags], /ready to accept connections/, 'SIGQUIT');
  return { ...server, certificate, url: `postgres://cofferdam:${URL_PASSWORD}@127.0.0.1:${port}/postgres` };
}

export async function startPgBouncer(postgresUrl, mode) {
  const { cwd, serve } = createServerDir();
  const port = await freePort();
  const url = new URL(postgresUrl);
  writeFileSync(join(cwd, 'users'), `"cofferdam" "${PASSWORD}"`);
  const lines = ['[databases]', `* = host=127.0.0.1 port=${url.port}`, '[pgbouncer]', `pool_mode = ${mode}`];
  lines.push('listen_addr = 127.0.0.1', `listen_port = ${port}`, 'unix_socket_dir =');
  writeFileSync(join(cwd, 'ini'), [...lines, 'auth_type = scram-sha-256', 'auth_file = users'].join('\n'));
  url.port = port;
  return { ...(await serve(['pgbouncer', 'ini'], /process up/, 'SIGKILL')), url: url.href };
}

/** Starts a Redis that requires a password. By default it loses its data when it restarts. */
export async function startRedis({ tls = false, flags = [] } = {}) {
  const { certify, serve } = createServerDir();
  const port = await freePort();
  const certificate = tls && (await certify());
  const listening = tls
    ? `--port 0 --tls-port ${port} --tls-cert-file server.crt --tls-key-file server.key --tls-auth-clients no`
    : `--port ${port}`;
  const argv = ['redis-server', '--bind', '127.0.0.1', '--save', '', '--requirepass', PASSWORD, ...flags];
  const server = await serve([...argv, ...listening.split(' ')], /Ready to accept connections/, 'SIGKILL');
  return { ...server, certificate, url: `redis${tls ? 's' : ''}://:${URL_PASSWORD}@127.0.0.1:${port}` };
}

export async function startAlertmanager() {
  const { cwd, serve } = createServerDir();
  const port = await freePort();
  writeFileSync(join(cwd, 'config'), '{route: {receiver: nobody}, receivers: [{name: nobody}]}');
  const flags = [
    '--config.file=config',
    '--storage.path=.',
    '--cluster.listen-address=',
    `--web.listen-address=127.0.0.1:${port}`,
  ];
  const server = await serve(['prometheus-alertmanager', ...flags], /Listening/, 'SIGKILL');
  return { ...server, url: `http://127.0.0.1:${port}` };
}
