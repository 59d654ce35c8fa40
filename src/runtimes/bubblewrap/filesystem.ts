/** What a sandbox sees. All that it can write to lies on one tmpfs, which goes when the sandbox does. */
import { existsSync, lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { BoxRequest } from '../runtime.ts';
import { ETC, USER_HOME } from '../shared/environment.ts';
import { namesIn } from '../shared/local/procfs.ts';
import type { Invocation } from './invocation.ts';

/** The parts of the host's /etc that programs in /usr need, and that hold nothing of the host's own. */
const SHARED_ETC = /^(alternatives|ld\.so\.cache|fonts|matplotlibrc|java-\d+-openjdk|R)$/;
const CERTIFICATES = [
  '/etc/ssl/certs',
  '/etc/pki/tls/certs',
  '/etc/pki/ca-trust/extracted',
  '/etc/ca-certificates/extracted',
];

/** What a box with the host's network needs to use it. */
const NETWORK_ETC = ['/etc/hosts', '/etc/resolv.conf'];
/** These are the sandbox's own, whatever an image has there. */
const OWN = ['dev', 'proc', 'sys', 'tmp', 'workspace', '.cofferdam'];

/** Builds the sandbox's tree at `root`, all but what its kernel puts in /proc and /dev. */
export function addFilesystem(bwrap: Invocation, dataDir: string, request: BoxRequest, root = ''): void {
  bwrap.add('--tmpfs', root || '/', '--dir', `${root}/workspace`, '--dir', `${root}/tmp`);
  if (request.isLive) bwrap.add('--dir', root + USER_HOME);
  if (request.rootfs) addImage(bwrap, request.rootfs, root, request.isLive);
  else addHostSystem(bwrap, dataDir, root);
  for (const path of request.sharesNetwork ? NETWORK_ETC.filter(existsSync) : []) {
    bwrap.add('--ro-bind-data', bwrap.attach({ file: path }), root + path);
  }
}

export function addHostSystem(bwrap: Invocation, dataDir: string, root = ''): void {
  for (const path of ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64'])
    mirror(bwrap, path, path, root + path);
  for (const secret of [dataDir, homedir()].filter(existsSync).map((path) => realpathSync(path))) {
    // Some system accounts have a home such as /usr/sbin, which is no secret.
    if (/^\/usr\/(?!s?bin$)/.test(secret)) bwrap.add('--tmpfs', root + secret, '--remount-ro', root + secret);
  }

  bwrap.add('--tmpfs', `${root}/etc`);
  for (const [name, text] of Object.entries(ETC)) bwrap.addFile(`${root}/etc/${name}`, text);
  const shared = namesIn('/etc').filter((name) => SHARED_ETC.test(name));
  for (const path of [...shared.map((name) => `/etc/${name}`), ...CERTIFICATES]) {
    if (existsSync(path)) bwrap.add('--ro-bind', path, root + path);
  }
  bwrap.add('--symlink', '/usr/lib/os-release', `${root}/etc/os-release`, '--remount-ro', `${root}/etc`);
  if (!process.execPath.startsWith('/usr/')) addOwnNode(bwrap, `${root}/opt/node`);
}

/** A Node from a version manager lives in a home folder, of which the sandbox gets only Node and npm. */
function addOwnNode(bwrap: Invocation, prefix: string): void {
  bwrap.add('--ro-bind', bwrap.reach(process.execPath), `${prefix}/bin/node`);
  const npm = join(process.execPath, '../../lib/node_modules/npm');
  if (!existsSync(npm)) return;
  bwrap.add('--ro-bind', bwrap.reach(npm), `${prefix}/lib/node_modules/npm`);
  for (const name of ['npm', 'npx']) {
    bwrap.add('--symlink', `../lib/node_modules/npm/bin/${name}-cli.js`, `${prefix}/bin/${name}`);
  }
}

function addImage(bwrap: Invocation, rootfs: string, root: string, hasOwnHome = false): void {
  const names = namesIn(rootfs).flatMap((name) => {
    if (name !== 'home' || !hasOwnHome) return OWN.includes(name) ? [] : name;
    const homes = lstatSync(join(rootfs, name)).isDirectory() ? namesIn(join(rootfs, name)) : [];
    return homes.map((home) => `home/${home}`).filter((home) => `/${home}` !== USER_HOME);
  });
  const reachable = bwrap.reach(rootfs);
  for (const name of names) mirror(bwrap, join(rootfs, name), join(reachable, name), `${root}/${name}`);
}

/** A link is copied, never bound: bubblewrap would follow it on the host. */
function mirror(bwrap: Invocation, path: string, reachable: string, target: string): void {
  const stat = lstatSync(path, { throwIfNoEntry: false });
  if (stat?.isSymbolicLink()) bwrap.add('--symlink', readlinkSync(path), target);
  else if (stat?.isDirectory() || stat?.isFile()) bwrap.add('--ro-bind', reachable, target);
}
