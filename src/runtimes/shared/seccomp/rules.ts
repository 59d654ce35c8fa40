import { DENIED_SYSCALLS, type Syscall } from './syscalls.ts';

export const ERRNO = { EPERM: 1, ENOSYS: 38, EAFNOSUPPORT: 97 };

/** Tests the low 32 bits of an argument. The kernel ignores the high bits of every argument that is tested here. */
export type ArgumentCondition = { argument: number } & (
  | { is: number[] }
  | { isNot: number[] }
  | { hasAny: number }
);

/** Fails `calls` with `errno` when all of the conditions hold. */
export interface SeccompRule {
  calls: Syscall[];
  errno: keyof typeof ERRNO;
  when?: ArgumentCondition[];
}

const NEW_NAMESPACES = 0x7e020000;
const CLONE_PARENT = 0x8000;
const AF_UNIX = 1;
const AF_INET = 2;
const AF_INET6 = 10;
const AF_NETLINK = 16;
const NETLINK_ROUTE = 0;
const TIOCSTI = 0x5412;
const TIOCLINUX = 0x541c;
const F_SETSIG = 10;
const SIGKILL = 9;
const SIGSTOP = 19;
const PLAIN_PERSONALITIES = [0, 0x8, 0x20000, 0x20008, 0xffffffff];
const INIT_PID = 1;

export const SANDBOX_RULES: SeccompRule[] = [
  { calls: Object.keys(DENIED_SYSCALLS) as Syscall[], errno: 'EPERM' },
  { calls: ['clone'], errno: 'EPERM', when: [{ argument: 0, hasAny: NEW_NAMESPACES | CLONE_PARENT }] },
  // Refuse `clone3`, because its flags lie in memory, which a filter cannot read. On ENOSYS the C library falls
  // back to `clone`.
  { calls: ['clone3'], errno: 'ENOSYS' },
  // Allow only these socket families. The others include vsock, which reaches the hypervisor from any network
  // namespace.
  {
    calls: ['socket', 'socketpair'],
    errno: 'EAFNOSUPPORT',
    when: [{ argument: 0, isNot: [AF_UNIX, AF_INET, AF_INET6, AF_NETLINK] }],
  },
  {
    calls: ['socket'],
    errno: 'EAFNOSUPPORT',
    when: [
      { argument: 0, is: [AF_NETLINK] },
      { argument: 2, isNot: [NETLINK_ROUTE] },
    ],
  },
  { calls: ['ioctl'], errno: 'EPERM', when: [{ argument: 1, is: [TIOCSTI, TIOCLINUX] }] },
  { calls: ['personality'], errno: 'EPERM', when: [{ argument: 0, isNot: PLAIN_PERSONALITIES }] },

  // These rules protect the init, the box's process 1, which runs as the same user as the untrusted code. Linux
  // shields process 1 from signals but not from a lowered resource limit, and gVisor shields it from neither.
  {
    calls: [
      'kill',
      'tkill',
      'tgkill',
      'rt_sigqueueinfo',
      'rt_tgsigqueueinfo',
      'pidfd_open',
      'prlimit64',
      'sched_setscheduler',
      'sched_setattr',
    ],
    errno: 'EPERM',
    when: [{ argument: 0, is: [INIT_PID] }],
  },
  {
    calls: ['fcntl'],
    errno: 'EPERM',
    when: [
      { argument: 1, is: [F_SETSIG] },
      { argument: 2, is: [SIGKILL, SIGSTOP] },
    ],
  },
];

/**
 * Denies the calls that allocate memory which is resident in no process. Only a cgroup can count such memory, so
 * this rule is for boxes without one.
 */
export const DENY_UNCOUNTED_MEMORY: SeccompRule = {
  calls: ['memfd_create', 'shmget', 'msgget', 'semget'],
  errno: 'ENOSYS',
};
