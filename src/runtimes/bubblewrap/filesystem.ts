/** Builds the file system that a sandbox sees. The sandbox writes to a tmpfs, which disappears with it. */
import { existsSync, lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { SECOND } from '../../primitives/units.ts';
import type { BoxRequest } from '../runtime.ts';
import { ETC_FILES, USER_HOME } from '../shared/environment.ts';
import { namesIn } from '../shared/local/procfs.ts';
import type { BwrapCommand } from './bwrap-command.ts';

/** Programs in /usr need these parts of the host's /etc, which hold nothing private to the host. */
const SHARED_ETC = /^(alternatives|ld\.so\.cache|fonts|matplotlibrc|java-\d+-openjdk|R)$/;
const CERTIFICATES = [
  '/etc/ssl/certs',
  '/etc/pki/tls/certs',
  '/etc/pki/ca-trust/extracted',
  '/etc/ca-certificates/extracted',
];

/** A box that shares the host's network needs these files to resolve names. */
const NETWORK_ETC = ['/etc/hosts', '/etc/resolv.conf'];
/** The sandbox has its own folders of these names, whatever an image holds there. */
const RESERVED_FOLDERS = ['dev', 'proc', 'sys', 'tmp', 'workspace', '.cofferdam'];

/** Builds the sandbox's tree at `root`, except for /proc and /dev, which its kernel provides. */
export function addFilesystem(bwrap: BwrapCommand, dataDir: string, request: BoxRequest, root = ''): void {
  bwrap.add('--tmpfs', root || '/', '--dir', `${root}/workspace`, '--dir', `${root}/tmp`);
  if (request.isLive) bwrap.add('--dir', root + USER_HOME);
  if (request.rootfs) addImage(bwrap, request.rootfs, root, request.isLive);
  else addHostSystem(bwrap, dataDir, root);
  for (const path of request.sharesNetwork ? NETWORK_ETC.filter(existsSync) : []) {
    bwrap.add('--ro-bind-data', bwrap.attach({ file: path }), root + path);
  }
}

/** Mounts the host's programs and libraries read-only, with a minimal /etc, for a box that has no image. */
export function addHostSystem(bwrap: BwrapCommand, dataDir: string, root = ''): void {
  const { folders, privateFolders, sharedEtc } = hostLayout(dataDir);
  for (const { path, mount } of folders) bwrap.add(...mount, root + path);
  for (const folder of privateFolders) bwrap.add('--tmpfs', root + folder, '--remount-ro', root + folder);

  bwrap.add('--tmpfs', `${root}/etc`);
  for (const [name, text] of Object.entries(ETC_FILES)) bwrap.addFile(`${root}/etc/${name}`, text);
  for (const path of sharedEtc) bwrap.add('--ro-bind-try', path, root + path);
  bwrap.add('--symlink', '/usr/lib/os-release', `${root}/etc/os-release`, '--remount-ro', `${root}/etc`);
  if (!process.execPath.startsWith('/usr/')) addServerNode(bwrap, `${root}/opt/node`);
}

function readHostLayout(dataDir: string) {
  const namedInEtc = namesIn('/etc').flatMap((name) => (SHARED_ETC.test(name) ? `/etc/${name}` : []));
  return {
    dataDir,
    readAt: performance.now(),
    folders: ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64'].flatMap((path) => {
      const mount = readOnlyMountOf(path, path);
      return mount ? { path, mount } : [];
    }),
    // A private folder that lies under /usr is hidden. Some system accounts have /usr/bin or /usr/sbin as their home,
    // and those stay visible.
    privateFolders: [dataDir, homedir()]
      .filter(existsSync)
      .map((path) => realpathSync(path))
      .filter((folder) => /^\/usr\/(?!s?bin$)/.test(folder)),
    sharedEtc: [...namedInEtc, ...CERTIFICATES].filter(existsSync),
  };
}

let lastLayout: ReturnType<typeof readHostLayout> | undefined;

/** Looking at the host takes a good part of a sandbox's start, so the sandboxes of one second share one look. */
function hostLayout(dataDir: string) {
  if (lastLayout?.dataDir !== dataDir || performance.now() - lastLayout.readAt > SECOND)
    lastLayout = readHostLayout(dataDir);
  return lastLayout;
}

/**
 * Adds the server's Node when it is outside /usr. A version manager keeps it in a home folder, so only Node and
 * npm are mounted.
 */
function addServerNode(bwrap: BwrapCommand, prefix: string): void {
  bwrap.add('--ro-bind', bwrap.reachablePath(process.execPath), `${prefix}/bin/node`);
  const npm = join(process.execPath, '../../lib/node_modules/npm');
  if (!existsSync(npm)) return;
  bwrap.add('--ro-bind', bwrap.reachablePath(npm), `${prefix}/lib/node_modules/npm`);
  for (const name of ['npm', 'npx']) {
    bwrap.add('--symlink', `../lib/node_modules/npm/bin/${name}-cli.js`, `${prefix}/bin/${name}`);
  }
}

/** Mounts each top-level entry of the image read-only, except the folders that the sandbox provides itself. */
function addImage(bwrap: BwrapCommand, rootfs: string, root: string, hasOwnHome = false): void {
  const names = namesIn(rootfs).flatMap((name) => {
    if (name !== 'home' || !hasOwnHome) return RESERVED_FOLDERS.includes(name) ? [] : name;
    const homes = lstatSync(join(rootfs, name)).isDirectory() ? namesIn(join(rootfs, name)) : [];
    return homes.map((home) => `home/${home}`).filter((home) => `/${home}` !== USER_HOME);
  });
  const reachable = bwrap.reachablePath(rootfs);
  for (const name of names) {
    const mount = readOnlyMountOf(join(rootfs, name), join(reachable, name));
    if (mount) bwrap.add(...mount, `${root}/${name}`);
  }
}

/**
 * Gives the arguments that show a host path read-only, except for the last, which says where. A link is recreated,
 * because binding it would follow it on the host.
 */
function readOnlyMountOf(path: string, reachable: string): string[] | undefined {
  const stat = lstatSync(path, { throwIfNoEntry: false });
  if (stat?.isSymbolicLink()) return ['--symlink', readlinkSync(path)];
  return stat?.isDirectory() || stat?.isFile() ? ['--ro-bind', reachable] : undefined;
}
