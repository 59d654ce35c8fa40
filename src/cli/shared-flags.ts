/** The flags that several commands have. */

/** Every command has these flags. */
export const COMMON_FLAGS = {
  '--json': 'print JSON',
  '--url <url>': 'the server to use',
  '--data-dir <path>': 'where the ledger lives',
  '--config <file>': 'a YAML file of settings',
} as const;

export const PAGE_FLAGS = {
  '--limit <count>': 'the most to show (100)',
  '--cursor <cursor>': 'go on from an earlier page',
} as const;

export const TASK_FILTER_FLAGS = {
  '--type <type>': 'only this type',
  '--queue <queue>': 'only this queue',
} as const;

export const TENANT_FLAG = { '--tenant <tenant>': 'for an admin: another tenant, or "*" for all' } as const;

export const TIME_RANGE_FLAGS = {
  '--since <time>': 'such as 2027-01-31, 2027-01-31T09:00:00Z or 24h',
  '--until <time>': 'in the same forms as --since',
} as const;

export const ENV_FLAG = {
  '-e, --env <name=value>': { help: 'set a variable, or with a name alone pass on yours', repeatable: true },
} as const;

/** These flags describe a box, whether it runs one command or stays up as a live sandbox. */
export const BOX_FLAGS = {
  '--image <image>': 'a container image to run in',
  '--isolation <level>': 'the weakest that will do: process, container, gvisor or microvm',
  '--memory <size>': 'its memory limit (512Mi)',
  '--cpus <count>': 'its CPU limit (1)',
  '--pids <count>': 'its limit on processes and threads (256)',
  '--disk <size>': 'room for its files (half of its memory)',
  ...ENV_FLAG,
  '-f, --file <path>': { help: 'copy a file or folder into the workspace', repeatable: true },
  '--egress <policy>': 'none or public',
  '--allow <host>': { help: 'reach this host and no other', repeatable: true },
} as const;
