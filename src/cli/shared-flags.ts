/** The flags that several commands have. */

/** Every command has these flags. */
export const COMMON_FLAGS = {
  '--json': 'print the result as JSON',
  '--url <url>': 'the URL of the server to use (default: COFFERDAM_URL, if set)',
  '--data-dir <path>':
    'the folder for the ledger (the database) and other state (default: ~/.local/share/cofferdam)',
  '--config <file>': 'read settings from this YAML file',
} as const;

export const PAGE_FLAGS = {
  '--limit <count>': 'the maximum number of items to show (default: 100)',
  '--cursor <cursor>': 'show the next page, using the cursor that the previous page printed',
} as const;

export const TASK_FILTER_FLAGS = {
  '--type <type>': 'select only the tasks of this type',
  '--queue <queue>': 'select only the tasks in this queue',
} as const;

export const TENANT_FLAG = {
  '--tenant <tenant>': 'for an admin: the tenant to show, or "*" for all (default: your own tenant)',
} as const;

export const TIME_RANGE_FLAGS = {
  '--since <time>': 'the start of the period, such as 2027-01-31, 2027-01-31T09:00:00Z, or 24h for a day ago',
  '--until <time>': 'the end of the period, in the same forms as --since',
} as const;

export const ENV_FLAG = {
  '-e, --env <name=value>': {
    help: 'set an environment variable; a name alone copies the value from your environment',
    repeatable: true,
  },
} as const;

/** These flags describe a box, whether it runs one command or stays up as a live sandbox. */
export const BOX_FLAGS = {
  '--image <image>': 'the container image to run in, such as python:3.12',
  '--isolation <level>':
    'the weakest isolation to accept: process, container, gvisor or microvm (default: the minIsolation setting, for untrusted code)',
  '--memory <size>': "the sandbox's memory limit (default: 512Mi)",
  '--cpus <count>': 'how many CPUs the sandbox may use (default: 1)',
  '--pids <count>': 'how many processes and threads the sandbox may have (default: 256)',
  '--disk <size>': "the space for the sandbox's files (default: half of the memory limit)",
  ...ENV_FLAG,
  '-f, --file <path>': { help: 'copy a file or folder into the workspace', repeatable: true },
  '--egress <policy>':
    "the sandbox's outbound network access: none or public (default: the egress.default setting)",
  '--allow <host>': {
    help: 'let the sandbox connect only to this host; repeat the flag for more hosts',
    repeatable: true,
  },
} as const;
