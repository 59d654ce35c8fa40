/** The user, host name and variables that a sandbox has on every runtime. */

export const SANDBOX_UID = 1000;
export const HOSTNAME = 'sandbox';
/**
 * Only a live sandbox, which stays open for many commands, has this folder. Programs that were written for other
 * sandbox services expect it.
 */
export const USER_HOME = '/home/user';

export const SANDBOX_ENV = {
  PATH: '/opt/node/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
  HOME: '/tmp',
  USER: 'sandbox',
  LANG: 'C.UTF-8',
  // Without this, what a Python script printed before its timeout would be lost in its buffer.
  PYTHONUNBUFFERED: '1',
};

/** The contents of the sandbox's own files in /etc, by name. */
export const ETC_FILES = {
  passwd: `sandbox:x:${SANDBOX_UID}:${SANDBOX_UID}::/tmp:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n`,
  group: `sandbox:x:${SANDBOX_UID}:\nnogroup:x:65534:\n`,
  hosts: `127.0.0.1 localhost ${HOSTNAME}\n::1 localhost\n`,
  'resolv.conf': '',
};
