import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { makeDir } from '../support/scratch.ts';

export const ADDRESSES = {
  'allowed.test': '203.0.113.10',
  'denied.test': '203.0.113.20',
  'six.test': '2001:db8::10',
  'private.test': '10.9.0.2',
  'self.test': '203.0.113.1',
};

/** Joins two new network namespaces, with no route out: one for Cofferdam, and one for the test hosts. */
const NETWORK_SCRIPT = `
  mount --bind "$1/hosts" /etc/hosts; mount --bind "$1/resolv.conf" /etc/resolv.conf
  ip link add near type veth peer name far
  for a in 203.0.113.1/24 203.0.113.2/24 10.9.0.1/24 '2001:db8::1/64 nodad'; do ip address add $a dev near; done
  ip link set lo up; ip link set near up
  exec 3<&0
  unshare --net sh -ec '
    nsenter --target $PPID --net ip link set far netns $$
    for a in 203.0.113.10/24 203.0.113.20/24 10.9.0.2/24 "2001:db8::10/64 nodad"; do ip address add $a dev far; done
    ip link set lo up; ip link set far up
    exec "$2" "$3" "$1"' - "$@" <&3 &
  wait`;

/** Creates a git repository, a Python wheel and an npm package to fetch, and a certificate to serve them under. */
const CONTENT_SCRIPT = `
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key.pem -out cert.pem \
    -addext subjectAltName=DNS:allowed.test,DNS:denied.test
  git init -q work; echo cloned >work/README; git -C work add .
  git -C work -c user.name=test -c user.email=test@example.test commit -qm first
  git clone -q --bare work www/repo.git; git -C www/repo.git update-server-info
  mkdir tiny-1.dist-info; : >tiny-1.dist-info/RECORD
  printf 'Metadata-Version: 2.1\\nName: tiny\\nVersion: 1\\n' >tiny-1.dist-info/METADATA
  printf 'Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\n' >tiny-1.dist-info/WHEEL
  python3 -m zipfile -c www/tiny-1-py3-none-any.whl tiny-1.dist-info
  echo '{"name": "tiny", "dist-tags": {"latest": "1.2.3"}, "versions": {"1.2.3": {"name": "tiny", "version": "1.2.3"}}}' >www/tiny`;

export async function startNetwork() {
  const folder = makeDir();
  execFileSync('sh', ['-ec', CONTENT_SCRIPT], { cwd: folder, stdio: 'pipe' });
  writeFileSync(
    join(folder, 'hosts'),
    Object.entries(ADDRESSES)
      .map(([name, address]) => `${address} ${name}\n`)
      .join(''),
  );
  writeFileSync(join(folder, 'resolv.conf'), `nameserver ${ADDRESSES['allowed.test']}\n`);

  const isRoot = process.getuid() === 0;
  const asUser = isRoot ? [] : ['--user', '--map-current-user', '--keep-caps'];
  const script = [
    'sh',
    '-ec',
    NETWORK_SCRIPT,
    '-',
    folder,
    process.execPath,
    join(import.meta.dirname, 'hosts.js'),
  ];
  const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const holder = spawn('unshare', [...asUser, '--net', '--mount', ...script], {
    env,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(holder, 'exit');
  const seen = [];
  const lines = createInterface(holder.stdout).on('line', (line) => seen.push(line));
  await Promise.race([
    once(lines, 'line'),
    exited.then(() => Promise.reject(new Error('The test network failed.'))),
  ]);

  return {
    /** The connections and DNS questions that have reached the test hosts. */
    seen,
    certificate: readFileSync(join(folder, 'cert.pem'), 'utf8'),
    /** A prefix that runs a command in Cofferdam's namespace. */
    enter: [
      'nsenter',
      '--target',
      `${holder.pid}`,
      '--net',
      '--mount',
      '--wd=.',
      ...(isRoot ? [] : ['--user', '--preserve-credentials']),
    ],
    async stop() {
      holder.stdin.end();
      await exited;
      await removeTree(folder);
    },
  };
}
