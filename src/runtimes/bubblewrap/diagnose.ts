import { existsSync } from 'node:fs';
import { packagePath } from '../../package.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import { readText } from '../shared/local/procfs.ts';

const APPARMOR_PROFILE = packagePath('deploy/apparmor/cofferdam-bwrap');

export function noSandboxError(cause: string, fix: string): CofferdamError {
  return new CofferdamError('unavailable', `No sandbox can be had: ${cause}. Fix: ${fix}`);
}

export function notLinuxError(platform: string): CofferdamError {
  return noSandboxError(
    `sandboxes need Linux, and this is ${platform === 'darwin' ? 'macOS' : platform}`,
    'run "cofferdam serve" on a Linux machine or virtual machine, and set COFFERDAM_URL to it.',
  );
}

/** Turns bubblewrap's error output into a cause and a fix, by checking the settings that are known to block it. */
export function diagnoseLaunchFailure(errorOutput: string): CofferdamError {
  const sysctl = (name: string) => readText(`/proc/sys/${name}`).trim();
  const because = (cause: string, fix: string) => noSandboxError(`${cause} (${errorOutput})`, fix);
  if (!/namespace|uid map|RTM_NEW|not permitted|permission denied|cannot become/i.test(errorOutput)) {
    return because(
      'bubblewrap failed',
      'run "cofferdam doctor", and check that the machine has memory and processes to spare.',
    );
  }
  if (/cannot become/.test(errorOutput)) {
    return because(
      'root may not become the sandbox user',
      'set COFFERDAM_SANDBOX_UID to a user id that exists here.',
    );
  }
  if (sysctl('user/max_user_namespaces') === '0') {
    return because('user namespaces are switched off', 'sudo sysctl -w user.max_user_namespaces=15000');
  }
  if (sysctl('kernel/unprivileged_userns_clone') === '0') {
    return because('only root may make user namespaces', 'sudo sysctl -w kernel.unprivileged_userns_clone=1');
  }
  if (sysctl('kernel/apparmor_restrict_unprivileged_userns') === '1') {
    return because(
      'AppArmor blocks user namespaces, as on Ubuntu 24.04 and later',
      `allow them for bubblewrap alone: sudo cp ${APPARMOR_PROFILE} /etc/apparmor.d/ && sudo apparmor_parser -r /etc/apparmor.d/cofferdam-bwrap`,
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
