import { CLOSED, type Syscall } from './syscalls.ts';

export const ERRNO = { EPERM: 1, ENOSYS: 38, EAFNOSUPPORT: 97 };

/** A test of the low 32 bits of an argument, which is all that the kernel reads of these. */
export type Condition = { argument: number } & ({ is: number[] } | { isNot: number[] } | { hasAny: number });

/** Fails `calls` with `errno` when all of the conditions hold. */
export interface SeccompRule {
  calls: Syscall[];
  errno: keyof typeof ERRNO;
  when?: Condition[];
}

const NEW_NAMESPACES = 0x7e020000;
const CLONE_PARENT = 0x8000;
const [AF_UNIX, AF_INET, AF_INET6, AF_NETLINK, NETLINK_ROUTE] = [1, 2, 10, 16, 0];
const [TIOCSTI, TIOCLINUX] = [0x5412, 0x541c];
const [F_SETSIG, SIGKILL, SIGSTOP] = [10, 9, 19];
const PLAIN_PERSONALITIES = [0, 0x8, 0x20000, 0x20008, 0xffffffff];
const INIT = 1;

export const SANDBOX_RULES: SeccompRule[] = [
  { calls: Object.keys(CLOSED) as Syscall[], errno: 'EPERM' },
  { calls: ['clone'], errno: 'EPERM', when: [{ argument: 0, hasAny: NEW_NAMESPACES | CLONE_PARENT }] },
  // Its flags lie in memory, where a filter cannot look. On ENOSYS the C library falls back to `clone`.
  { calls: ['clone3'], errno: 'ENOSYS' },
  // Among the rest is vsock, which reaches the hypervisor from any network namespace.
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

  // The init has the workload's user. Linux shields process 1 from signals, but not from a lowered limit,
  // and gVisor does neither.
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
    when: [{ argument: 0, is: [INIT] }],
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

/** These hold memory that is resident in no process, so only a cgroup can count it. */
export const UNCOUNTED_MEMORY: SeccompRule = {
  calls: ['memfd_create', 'shmget', 'msgget', 'semget'],
  errno: 'ENOSYS',
};
