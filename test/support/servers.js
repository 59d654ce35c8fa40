// Real Postgres, PgBouncer and Redis servers on free ports of loopback. Plain JavaScript, as the drill uses them too.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** Postgres and PgBouncer refuse to run as root. */
const USER = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
export const PASSWORD = 'p@ss/word';
const CREDENTIAL = encodeURIComponent(PASSWORD);

/** Below the range that the kernel hands out, so that it is still free after a restart. */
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

function workplace() {
  const cwd = mkdtempSync(join(tmpdir(), 'cofferdam-server-'));
  if (USER.uid) chownSync(cwd, USER.uid, USER.gid);
  const options = { cwd, ...USER, env: { PATH: `${postgresPath()}:${process.env.PATH}:/usr/sbin` } };
  const run = (line) => promisify(execFile)('sh', ['-c', line], options);

  async function certify() {
    await run(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout server.key -out server.crt \
      -subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:127.0.0.1`);
    chmodSync(join(cwd, 'server.key'), 0o600);
    return join(cwd, 'server.crt');
  }

  /** `signal` is what stops it with no time to tidy up. */
  async function serve([program, ...args], ready, signal) {
    let child;
    let exited;
    async function start() {
      child = spawn(program, args, options);
      exited = once(child, 'exit');
      let said = '';
      await new Promise((resolve, reject) => {
        const hear = (text) => {
          said = (said + text).slice(-4000);
          if (ready.test(said)) resolve();
        };
        for (const stream of [child.stdout, child.stderr]) stream.on('data', hear);
        exited.then(() => reject(new Error(`${program} did not start: ${said}`)), reject);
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

/** It wants a password, and offers TLS. */
export async function startPostgres(settings = {}) {
  const [{ cwd, run, certify, serve }, port] = [workplace(), await freePort()];
  writeFileSync(join(cwd, 'password'), PASSWORD);
  const [certificate] = await Promise.all([
    certify(),
    run('initdb -D data -U cofferdam --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync'),
  ]);
  const all = {
    ...{ port, listen_addresses: '127.0.0.1', unix_socket_directories: '', max_connections: 200 },
    ...{ ssl: 'on', ssl_cert_file: certificate, ssl_key_file: join(cwd, 'server.key'), ...settings },
  };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const server = await serve(['postgres', '-D', 'data', ...flags], /ready to accept connections/, 'SIGQUIT');
  return { ...server, certificate, url: `postgres://cofferdam:${CREDENTIAL}@127.0.0.1:${port}/postgres` };
}

export async function startPgBouncer(postgresUrl, mode) {
  const [{ cwd, serve }, port, url] = [workplace(), await freePort(), new URL(postgresUrl)];
  writeFileSync(join(cwd, 'users'), `"cofferdam" "${PASSWORD}"`);
  const lines = ['[databases]', `* = host=127.0.0.1 port=${url.port}`, '[pgbouncer]', `pool_mode = ${mode}`];
  lines.push('listen_addr = 127.0.0.1', `listen_port = ${port}`, 'unix_socket_dir =');
  writeFileSync(join(cwd, 'ini'), [...lines, 'auth_type = scram-sha-256', 'auth_file = users'].join('\n'));
  url.port = port;
  return { ...(await serve(['pgbouncer', 'ini'], /process up/, 'SIGKILL')), url: url.href };
}

/** It wants a password, and by default keeps nothing over a restart. */
export async function startRedis({ tls = false, flags = [] } = {}) {
  const [{ certify, serve }, port] = [workplace(), await freePort()];
  const certificate = tls && (await certify());
  const listening = tls
    ? `--port 0 --tls-port ${port} --tls-cert-file server.crt --tls-key-file server.key --tls-auth-clients no`
    : `--port ${port}`;
  const argv = ['redis-server', '--bind', '127.0.0.1', '--save', '', '--requirepass', PASSWORD, ...flags];
  const server = await serve([...argv, ...listening.split(' ')], /Ready to accept connections/, 'SIGKILL');
  return { ...server, certificate, url: `redis${tls ? 's' : ''}://:${CREDENTIAL}@127.0.0.1:${port}` };
}

export async function startAlertmanager() {
  const [{ cwd, serve }, port] = [workplace(), await freePort()];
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
