/** What a sandbox sees. All that it can write to lies on one tmpfs, which goes when the sandbox does. */
import { existsSync, lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { namesIn } from '../local/procfs.ts';
import type { Invocation } from './invocation.ts';

export const USER = 1000;
export const HOSTNAME = 'sandbox';

export const SANDBOX_ENV = {
  PATH: '/opt/node/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
  HOME: '/tmp',
  USER: 'sandbox',
  LANG: 'C.UTF-8',
  // Or what a script printed before its timeout would be lost in its buffer.
  PYTHONUNBUFFERED: '1',
};

const ETC = {
  passwd: `sandbox:x:${USER}:${USER}::/tmp:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n`,
  group: `sandbox:x:${USER}:\nnogroup:x:65534:\n`,
  hosts: `127.0.0.1 localhost ${HOSTNAME}\n::1 localhost\n`,
};

/** The parts of the host's /etc that programs in /usr need, and that hold nothing of the host's own. */
const SHARED_ETC = /^(alternatives|ld\.so\.cache|fonts|matplotlibrc|java-\d+-openjdk|R)$/;
const CERTIFICATES = [
  '/etc/ssl/certs',
  '/etc/pki/tls/certs',
  '/etc/pki/ca-trust/extracted',
  '/etc/ca-certificates/extracted',
];

export function addHostSystem(bwrap: Invocation, dataDir: string): void {
  bwrap.add('--ro-bind', '/usr', '/usr');
  for (const path of ['/bin', '/sbin', '/lib', '/lib32', '/lib64']) {
    const stat = lstatSync(path, { throwIfNoEntry: false });
    if (stat?.isSymbolicLink()) bwrap.add('--symlink', readlinkSync(path), path);
    else if (stat) bwrap.add('--ro-bind', path, path);
  }
  for (const secret of [dataDir, homedir()].filter(existsSync).map((path) => realpathSync(path))) {
    // Some system accounts have a home such as /usr/sbin, which is no secret.
    if (/^\/usr\/(?!s?bin$)/.test(secret)) bwrap.add('--tmpfs', secret, '--remount-ro', secret);
  }

  bwrap.add('--tmpfs', '/etc');
  for (const [name, text] of Object.entries(ETC)) bwrap.addFile(`/etc/${name}`, text);
  const shared = namesIn('/etc').filter((name) => SHARED_ETC.test(name));
  for (const path of [...shared.map((name) => `/etc/${name}`), ...CERTIFICATES]) {
    if (existsSync(path)) bwrap.add('--ro-bind', path, path);
  }
  bwrap.add('--symlink', '/usr/lib/os-release', '/etc/os-release', '--remount-ro', '/etc');
  if (!process.execPath.startsWith('/usr/')) addOwnNode(bwrap);
}

/** A Node from a version manager lives in a home folder, of which the sandbox gets only Node and npm. */
function addOwnNode(bwrap: Invocation): void {
  bwrap.add('--ro-bind', bwrap.reach(process.execPath), '/opt/node/bin/node');
  const npm = join(process.execPath, '../../lib/node_modules/npm');
  if (!existsSync(npm)) return;
  bwrap.add('--ro-bind', bwrap.reach(npm), '/opt/node/lib/node_modules/npm');
  for (const name of ['npm', 'npx']) {
    bwrap.add('--symlink', `../lib/node_modules/npm/bin/${name}-cli.js`, `/opt/node/bin/${name}`);
  }
}
