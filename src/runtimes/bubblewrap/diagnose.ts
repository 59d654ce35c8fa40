import { existsSync } from 'node:fs';
import { packagePath } from '../../package.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import { readText } from '../shared/local/procfs.ts';

const PROFILE = packagePath('deploy/apparmor/cofferdam-bwrap');

export function noSandbox(cause: string, fix: string): CofferdamError {
  return new CofferdamError('unavailable', `No sandbox can be had: ${cause}. Fix: ${fix}`);
}

export function notLinux(platform: string): CofferdamError {
  return noSandbox(
    `sandboxes need Linux, and this is ${platform === 'darwin' ? 'macOS' : platform}`,
    'run "cofferdam serve" on a Linux machine or virtual machine, and set COFFERDAM_URL to it.',
  );
}

/** Explains what bubblewrap said, from the switches that are known to stop it. */
export function diagnose(complaint: string): CofferdamError {
  const setting = (name: string) => readText(`/proc/sys/${name}`).trim();
  const because = (cause: string, fix: string) => noSandbox(`${cause} (${complaint})`, fix);
  if (!/namespace|uid map|RTM_NEW|not permitted|permission denied|cannot become/i.test(complaint)) {
    return because(
      'bubblewrap failed',
      'run "cofferdam doctor", and check that the machine has memory and processes to spare.',
    );
  }
  if (/cannot become/.test(complaint)) {
    return because(
      'root may not become the sandbox user',
      'set COFFERDAM_SANDBOX_UID to a user id that exists here.',
    );
  }
  if (setting('user/max_user_namespaces') === '0') {
    return because('user namespaces are switched off', 'sudo sysctl -w user.max_user_namespaces=15000');
  }
  if (setting('kernel/unprivileged_userns_clone') === '0') {
    return because('only root may make user namespaces', 'sudo sysctl -w kernel.unprivileged_userns_clone=1');
  }
  if (setting('kernel/apparmor_restrict_unprivileged_userns') === '1') {
    return because(
      'AppArmor blocks user namespaces, as on Ubuntu 24.04 and later',
      `allow them for bubblewrap alone: sudo cp ${PROFILE} /etc/apparmor.d/ && sudo apparmor_parser -r /etc/apparmor.d/cofferdam-bwrap`,
    );
  }
  if (existsSync('/.dockerenv') || existsSync('/run/.containerenv')) {
    return because(
      'the container that Cofferdam runs in blocks user namespaces',
      'start it with --security-opt seccomp=unconfined --security-opt apparmor=unconfined --security-opt systempaths=unconfined.',
    );
  }
  return because(
    'user namespaces are blocked',
    'allow this user to make them; "unshare --user true" must work.',
  );
}
