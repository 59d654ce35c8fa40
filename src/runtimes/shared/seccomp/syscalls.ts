/** `audit` is the kernel's id for the architecture, and `column` is its index in the tables below. */
export const ARCHITECTURES = {
  x64: { audit: 0xc000003e, column: 0 },
  arm64: { audit: 0xc00000b7, column: 1 },
} as const;

export type Architecture = keyof typeof ARCHITECTURES;

/**
 * The highest system call number that the filter has been reviewed for. Higher ones fail with ENOSYS, including
 * those of the x32 ABI.
 */
export const HIGHEST_KNOWN_SYSCALL = 466;

/** These calls are denied whatever their arguments. Each has its numbers on x64 and on arm64. */
export const DENIED_SYSCALLS = {
  // Mounts and namespaces
  mount: [165, 40],
  umount2: [166, 39],
  pivot_root: [155, 41],
  chroot: [161, 51],
  open_tree: [428, 428],
  move_mount: [429, 429],
  fsopen: [430, 430],
  fsconfig: [431, 431],
  fsmount: [432, 432],
  fspick: [433, 433],
  mount_setattr: [442, 442],
  unshare: [272, 97],
  setns: [308, 268],
  open_by_handle_at: [304, 265],
  name_to_handle_at: [303, 264],
  // Other processes
  ptrace: [101, 117],
  process_vm_readv: [310, 270],
  process_vm_writev: [311, 271],
  process_madvise: [440, 440],
  kcmp: [312, 272],
  pidfd_getfd: [438, 438],
  // Large parts of the kernel that exploits have often used
  bpf: [321, 280],
  perf_event_open: [298, 241],
  userfaultfd: [323, 282],
  fanotify_init: [300, 262],
  keyctl: [250, 219],
  add_key: [248, 217],
  request_key: [249, 218],
  io_uring_setup: [425, 425],
  io_uring_enter: [426, 426],
  io_uring_register: [427, 427],
  move_pages: [279, 239],
  migrate_pages: [256, 238],
  mbind: [237, 235],
  set_mempolicy: [238, 237],
  set_mempolicy_home_node: [450, 450],
  memfd_secret: [447, 447],
  // The machine itself
  init_module: [175, 105],
  finit_module: [313, 273],
  delete_module: [176, 106],
  kexec_load: [246, 104],
  kexec_file_load: [320, 294],
  reboot: [169, 142],
  swapon: [167, 224],
  swapoff: [168, 225],
  acct: [163, 89],
  syslog: [103, 116],
  quotactl: [179, 60],
  quotactl_fd: [443, 443],
  vhangup: [153, 58],
  settimeofday: [164, 170],
  clock_settime: [227, 112],
  clock_adjtime: [305, 266],
  sethostname: [170, 161],
  setdomainname: [171, 162],
  iopl: [172],
  ioperm: [173],
  // Obsolete
  lookup_dcookie: [212, 18],
  nfsservctl: [180, 42],
  modify_ldt: [154],
  uselib: [134],
  ustat: [136],
  sysfs: [139],
  _sysctl: [156],
} as const;

/** Each of these calls has a rule of its own in rules.ts. */
const SYSCALLS_WITH_RULES = {
  clone: [56, 220],
  clone3: [435, 435],
  socket: [41, 198],
  socketpair: [53, 199],
  ioctl: [16, 29],
  fcntl: [72, 25],
  personality: [135, 92],
  prlimit64: [302, 261],
  kill: [62, 129],
  tkill: [200, 130],
  tgkill: [234, 131],
  rt_sigqueueinfo: [129, 138],
  rt_tgsigqueueinfo: [297, 240],
  pidfd_open: [434, 434],
  sched_setscheduler: [144, 119],
  sched_setattr: [314, 274],
  memfd_create: [319, 279],
  shmget: [29, 194],
  msgget: [68, 186],
  semget: [64, 190],
} as const;

export type Syscall = keyof typeof DENIED_SYSCALLS | keyof typeof SYSCALLS_WITH_RULES;
export const SYSCALL_NUMBERS: Record<Syscall, readonly number[]> = {
  ...DENIED_SYSCALLS,
  ...SYSCALLS_WITH_RULES,
};
