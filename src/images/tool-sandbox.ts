/**
 * Runs the image tools: skopeo, which downloads an image, and umoci, which unpacks it. Both parse untrusted data,
 * so they run in a box with no network and one writable host folder.
 */
import { realpathSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { CofferdamError } from '../primitives/errors.ts';
import { GiB, KiB, MiB } from '../primitives/units.ts';
import { abortable } from '../resilience/wait.ts';
import { BwrapCommand } from '../runtimes/bubblewrap/bwrap-command.ts';
import { diagnoseLaunchFailure } from '../runtimes/bubblewrap/diagnose.ts';
import { addHostSystem } from '../runtimes/bubblewrap/filesystem.ts';
import { type Bubblewrap, findBubblewrap } from '../runtimes/bubblewrap/installed.ts';
import type { Init } from '../runtimes/shared/init/init.ts';
import { LocalBoxes, type LocalBoxPlan } from '../runtimes/shared/local/boxes.ts';
import { findOnPath, type LocalHost } from '../runtimes/shared/local/host.ts';
import { LaunchError } from '../runtimes/shared/local/launch.ts';
import { compileFilter } from '../runtimes/shared/seccomp/compile.ts';
import { SANDBOX_RULES } from '../runtimes/shared/seccomp/rules.ts';

const TOOLS = ['skopeo', 'umoci'] as const;
const ENV = { PATH: '/tools:/usr/bin:/bin', HOME: '/tmp', LC_ALL: 'C' };
const LIMITS = { memory: 2 * GiB, pids: 1024 };
const MAX_STDOUT_BYTES = 4 * MiB;
const MAX_STDERR_BYTES = 16 * KiB;

export interface ImageTools {
  host: LocalHost;
  bubblewrap: Bubblewrap;
  paths: Record<(typeof TOOLS)[number], string>;
}

interface ToolSandboxOptions {
  /** The one folder of the host that can be written to; it is the working directory. */
  folder?: string;
  /** Read-only files, by their paths in the box. */
  files?: Record<string, string>;
  /** The capability applies only within the box's namespaces, and only to files of the box's own user. */
  capability?: 'CAP_DAC_OVERRIDE' | 'CAP_NET_BIND_SERVICE';
}

/** A running box in which the image tools can be run. */
export interface ToolSandbox {
  init: Init;
  run(
    argv: string[],
    options?: { env?: Record<string, string>; onOutput?(bytes: Buffer): void },
  ): Promise<ToolResult>;
}

export interface ToolResult {
  exitCode: number;
  /** If an output was long, only its end is kept. */
  stdout: Buffer;
  stderr: string;
}

export function findImageTools(host: LocalHost): ImageTools {
  const [skopeo, umoci] = TOOLS.map(findOnPath);
  if (skopeo && umoci) {
    return {
      host,
      bubblewrap: findBubblewrap(),
      paths: { skopeo: realpathSync(skopeo), umoci: realpathSync(umoci) },
    };
  }
  const missing = TOOLS.filter((tool) => !findOnPath(tool));
  throw new CofferdamError(
    'unavailable',
    `Images need ${missing.join(' and ')}, which cannot be found. Fix: sudo apt-get install ${missing.join(' ')}`,
  );
}

/** Runs `work` with a new box. When the returned promise settles, no process of the box is left. */
export async function inToolSandbox<T>(
  imageTools: ImageTools,
  sandboxOptions: ToolSandboxOptions,
  signal: AbortSignal,
  work: (sandbox: ToolSandbox) => Promise<T>,
): Promise<T> {
  const box = await new LocalBoxes(imageTools.host)
    .start(planToolSandbox(imageTools, sandboxOptions), signal)
    .catch((error) => {
      throw error instanceof LaunchError ? diagnoseLaunchFailure(error.message) : error;
    });
  const run: ToolSandbox['run'] = async (argv, { env, onOutput } = {}) => {
    const command = box.init.spawn(argv, { ...ENV, ...env });
    command.stdin.end();
    const [{ exitCode, signal: killedBy }, stdout, stderr] = await Promise.all([
      command.exited,
      readTail(command.stdout, MAX_STDOUT_BYTES, onOutput),
      readTail(command.stderr, MAX_STDERR_BYTES),
    ]);
    // As in a shell, codes from 126 up mean that the program could not start, or was killed by a signal.
    if (exitCode < 126) return { exitCode, stdout, stderr: stderr.toString() };
    const how = killedBy ? `was ended by ${killedBy}` : 'could not be started in its sandbox';
    throw new CofferdamError('unavailable', `${argv[0]} ${how}`);
  };
  const breached = box.breached.then(() => {
    throw new CofferdamError('invalid', 'it takes too much memory to pull and unpack');
  });
  try {
    return await abortable(Promise.race([breached, work({ init: box.init, run })]), signal);
  } finally {
    await box.teardown();
  }
}

function planToolSandbox(
  { host, bubblewrap, paths }: ImageTools,
  { folder, files = {}, capability }: ToolSandboxOptions,
): LocalBoxPlan {
  const bwrap = new BwrapCommand(host, bubblewrap.path);
  bwrap.add('--unshare-user', '--unshare-pid', '--unshare-net', '--unshare-ipc', '--unshare-uts');
  bwrap.add('--unshare-cgroup-try', '--as-pid-1', '--die-with-parent', '--new-session', '--cap-drop', 'ALL');
  // The tools are root only inside the box; on the host they are the sandbox user. Any other id would need a second
  // user namespace, whose capabilities would not apply to the box's network.
  bwrap.add('--uid', 0, '--gid', 0, ...(capability ? ['--cap-add', capability] : []));
  if (bubblewrap.canSizeTmpfs) bwrap.add('--size', 64 * MiB);
  bwrap.add('--tmpfs', '/', '--dir', '/tmp', '--dir', '/var/tmp', '--proc', '/proc', '--dev', '/dev');
  addHostSystem(bwrap, host.dataDir);
  for (const [name, path] of Object.entries(paths))
    bwrap.add('--ro-bind', bwrap.reachablePath(path), `/tools/${name}`);
  for (const [path, text] of Object.entries(files)) bwrap.addFile(path, text);
  bwrap.add(...(folder ? ['--bind', bwrap.reachablePath(folder)] : ['--dir']), '/workspace');
  bwrap.add('--remount-ro', '/dev', '--chdir', '/workspace');

  const hasCgroup = host.cgroups.version !== undefined;
  return {
    ...bwrap.finish(`/proc/self/fd/${bwrap.attach({ file: host.program('init') })}`),
    name: 'image',
    env: ENV,
    limits: LIMITS,
    cgroupLimits: LIMITS,
    enforcement: {
      memory: hasCgroup ? 'cgroup' : 'watchdog',
      pids: hasCgroup ? 'cgroup' : 'rlimit',
      cpus: 'none',
      disk: 'none',
    },
    async prepare({ pid, init }) {
      if (process.arch === 'x64' || process.arch === 'arm64') {
        const filter = compileFilter(SANDBOX_RULES, process.arch);
        await init.confine({ processes: LIMITS.pids, niceness: 0, filter });
      }
      return { root: pid };
    },
  };
}

async function readTail(
  stream: Readable,
  maxBytes: number,
  onOutput?: (bytes: Buffer) => void,
): Promise<Buffer> {
  let kept = Buffer.alloc(0);
  for await (const bytes of stream as AsyncIterable<Buffer>) {
    onOutput?.(bytes);
    kept = Buffer.concat([kept, bytes]).subarray(-maxBytes);
  }
  return kept;
}
